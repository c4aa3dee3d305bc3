"""One recording, from a user's request to its tracks and files.

`tbd_torch.track`, `tbd-torch track` and the jobs of a sweep all call `run`.
"""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from tbd_torch.configuration.build import config_around, with_motion
from tbd_torch.configuration.compose import Config, Values, load_config, with_values
from tbd_torch.configuration.model_file import model_text, write_model
from tbd_torch.errors import ConfigError, noting_warnings
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.pipeline import (
    Model,
    Outcome,
    choose_model,
    findings,
    given_model,
    run_model,
    why_empty,
)
from tbd_torch.recordings.recording import Recording
from tbd_torch.reports import page
from tbd_torch.reports.animation import draw_animation
from tbd_torch.reports.watching import Watcher
from tbd_torch.tables.table import write_table
from tbd_torch.workflows.calibrated_text import calibrated_text
from tbd_torch.workflows.opening import Say, files_named_in, opened
from tbd_torch.workflows.track_files import Files


@dataclass(frozen=True)
class Request:
    """A recording and its model: a `tracker`, a model file's `stored` values, or neither."""

    source: Any  # a path, an array or a tensor
    overrides: Sequence[str] = ()  # plain ones, as `expand` gives them
    tracker: SequentialTracker | None = None
    stored: Values | None = None
    inputs: Values = field(default_factory=dict)  # what no override can hold: arrays
    command: str = ""  # that repeats the run, for the report

    @cached_property
    def config(self) -> Config:
        """As it was asked for, before any calibration."""
        if self.tracker is None:
            return with_values(load_config(self.overrides, self.stored), self.inputs)
        return with_values(config_around(self.tracker, self.overrides), self.inputs)


def title_of(source: Any) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "frames"


class Tracked(NamedTuple):
    outcome: Outcome
    model: Model
    frames: range  # in the table's numbering
    files: Files  # that were written


def run(request: Request, files: Files, say: Say | None = None, progress: bool = False) -> Tracked:
    """Open the recording, find its model, track it, and write the `files`."""
    with (
        noting_warnings() if files.page else nullcontext(list[str]()) as warned,
        opened(request.source, request.config, say) as recording,
    ):
        files = files.checked(recording.paths, files_named_in(request.config))

        model = model_for(request, recording)
        if model.calibration is None:
            files = files._replace(model=None)
        elif say is not None:
            say(calibrated_text(model, request.overrides))
        if files.model:
            write_model(model.config, files.model)

        watcher = None
        if files.picture or files.page or files.animation:
            wrap = model.config["recording"]["wrap"] or ""
            watcher = Watcher(model.prepared, ("y" in wrap, "x" in wrap), bool(files.page))
        outcome = run_model(model, progress, watcher)
        if say is not None and outcome.check is not None:
            say("\n".join(findings(model, outcome.check)))
        frames = range(recording.first_frame, recording.first_frame + len(recording))
        tracked = Tracked(outcome, model, frames, files)
        unwarned = [note for note in recording.notes if note not in warned]
        _write(tracked, watcher, request, [*unwarned, *warned])
    return tracked


def model_for(request: Request, recording: Recording) -> Model:
    if request.tracker is None:
        return choose_model(recording, request.overrides, request.stored, request.inputs)
    return given_model(recording, request.config, with_motion(request.tracker, request.overrides))


def _write(tracked: Tracked, watcher: Watcher | None, request: Request, notes: list[str]) -> None:
    """The table comes first, so that Ctrl-C during the pictures does not lose it."""
    (table, partial, *_), files = tracked.outcome, tracked.files
    if files.table:
        write_table(table, files.table)
    if watcher is None:
        return
    try:
        if files.picture:
            watcher.draw(files.picture, table, title_of(request.source))
        if files.page:
            watcher.write_page(files.page, table, _facts(request, tracked, notes))
        if files.animation and not partial:
            first = tracked.frames.start
            draw_animation(watcher.residuals(), table, files.animation, first_frame=first)
    except KeyboardInterrupt:
        if not files.table:
            raise
        raise KeyboardInterrupt(f"{partial} The table is in {files.table}.") from None


def _facts(request: Request, tracked: Tracked, notes: list[str]) -> page.Facts:
    model, own, check = tracked.model, tracked.outcome.check, page.SelfCheck()
    if own is not None:
        check = page.SelfCheck(own.intensity, own.snr, own.false_tracks, findings(model, own))
    try:
        text = model_text(model.config) if model.tracker.config else repr(model.tracker)
    except ConfigError:  # it holds arrays
        text = repr(model.tracker)
    # Each thing is said once, in its own place on the page.
    left_out, doubts = tracked.outcome.left_out, tracked.outcome.doubts
    said = " ".join([*doubts, *check.sentences])
    return page.Facts(
        title_of(request.source),
        check,
        [note for note in notes if note not in said],
        text,
        request.command,
        doubts=[doubt for doubt in doubts if doubt != why_empty(model, own)],
        left_out=left_out.assign(frame=left_out["frame"] + tracked.frames.start),
    )
