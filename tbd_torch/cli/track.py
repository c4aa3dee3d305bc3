"""tbd-torch track"""

import math
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tbd_torch.cli.sweeping import job_log, run_sweep
from tbd_torch.configuration.compose import (
    PATH_KEYS,
    Config,
    flatten,
    load_config,
    overridden_keys,
)
from tbd_torch.configuration.experiment import expand, recording_of
from tbd_torch.configuration.model_file import read_model, write_model
from tbd_torch.errors import ConfigError, OutputError
from tbd_torch.evaluation.metrics import score
from tbd_torch.outputs import check_writable
from tbd_torch.pipeline import Model, choose_model, run_model
from tbd_torch.recordings.opening import open_configured
from tbd_torch.recordings.recording import Recording
from tbd_torch.reporting import Watcher, noting_warnings
from tbd_torch.reports.animation import check_animation_path, draw_animation
from tbd_torch.sweeps.jobs import Job, Outcome
from tbd_torch.sweeps.plan import plan
from tbd_torch.tables.reading import read_table
from tbd_torch.tables.table import write_table

TABLE = "tracks.csv"
_SHOWN = (
    "sensor.name",
    "sensor.polarity",
    "sensor.psf_sigma",
    "sensor.noise_variance",
    "sensor.clutter_shape",
    "recording.registration",
    "recording.background",
    "recording.noise_map",
    "recording.clutter",
    "birth.search",
    "birth.intensity",
    "birth.intensity_spread",
    "birth.velocity_sigma",
    "motion.name",
    "motion.noise",
    "motion.blinking",
    "motion.stopping",
    "motion.width_spread",
    "smoothing.lag",
    "smoothing.whole",
)


class Request(NamedTuple):
    """One recording to track, and the files to read and write."""

    recording: str
    overrides: Sequence[str]
    output: Path
    model: str | None = None
    truth: str | None = None
    animation: str | None = None
    no_report: bool = False


class Tracked(NamedTuple):
    table: pd.DataFrame
    config: Config
    frames: range


class _Outputs(NamedTuple):
    table: Path
    model: Path
    picture: Path
    page: Path


def run(arguments: Namespace) -> None:
    files = {
        name: getattr(arguments, name) for name in ("model", "truth", "animation", "no_report")
    }
    model = read_model(arguments.model) if arguments.model else None
    if arguments.multirun:
        if arguments.truth and len(arguments.recordings) > 1:
            raise ConfigError("--truth labels one recording. Give one, or drop --truth.")
        if not arguments.recordings:
            recording_of(expand(plan(arguments.overrides).first_job).settings)
        run_sweep(partial(tracking_task, **files), arguments, model, arguments.recordings)
        return
    if arguments.recordings:
        recording = arguments.recordings[0]
    else:
        recording, truth = recording_of(arguments.settings)
        files["truth"] = files["truth"] or truth
    request = Request(recording, arguments.overrides, Path(arguments.output or TABLE), **files)
    truth_table = read_table(request.truth) if request.truth else None
    tracked = track_to_files(request, print, progress=sys.stderr.isatty())
    if truth_table is not None:
        print("GOSPA {gospa:.4f}, F1 {f1:.4f}.".format(**_scores(tracked, truth_table)))


def tracking_task(
    job: Job,
    model: str | None = None,
    truth: str | None = None,
    animation: str | None = None,
    no_report: bool = False,
) -> Outcome:
    """A search minimises GOSPA where there are labels, and otherwise the negative evidence."""
    recording, labels = (job.recording, None) if job.recording else recording_of(job.settings)
    truth = truth or labels
    animation = animation and str(job.folder / Path(animation).name)
    request = Request(
        recording, job.overrides, job.folder / TABLE, model, truth, animation, no_report
    )
    truth_table = read_table(truth) if truth else None
    with job_log(job.folder) as say:
        tracked = track_to_files(request, say)
    table = tracked.table
    measures: dict[str, float] = {
        "frames": len(tracked.frames),
        "tracks": table["particle"].nunique(),
        "positions": len(table),
    }
    if truth_table is not None:
        measures |= _scores(tracked, truth_table)
    elif job.is_trial:
        from tbd_torch.learning.evidence import negative_evidence  # Lightning is slow to import

        with open_configured(recording, tracked.config) as frames:
            measures["negative_evidence"] = negative_evidence(frames, tracked.config)
    return Outcome(measures, measures.get("gospa", measures.get("negative_evidence", math.nan)))


def track_to_files(request: Request, say: Callable[[str], None], progress: bool = False) -> Tracked:
    """Run the pipeline for one recording, from its file to the outputs."""
    stored = None if request.model is None else read_model(request.model)
    asked = load_config(request.overrides, stored)
    with open_configured(request.recording, asked) as recording, noting_warnings() as warned:
        outputs = _checked_outputs(request, recording, asked)
        say("\n".join(["{} frames of {} x {} pixels.".format(*recording.shape), *recording.notes]))
        model = choose_model(recording, request.overrides, stored)
        if model.check is not None:
            say("\n".join([_model_text(model, request.overrides), *model.findings()]))
            write_model(model.config, outputs.model)
        watcher = Watcher(model, not request.no_report)
        table, unfinished = run_model(model, progress, watcher)
        first = recording.first_frame
        write_table(table, outputs.table)
        try:
            watcher.draw(outputs.picture, table, request.recording)
            if not request.no_report:
                notes = [*recording.notes, *warned]
                watcher.write_page(outputs.page, table, request.recording, _command(request), notes)
            if unfinished:
                raise KeyboardInterrupt
            if request.animation:
                draw_animation(watcher.residuals(), table, request.animation, first_frame=first)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"{unfinished} They are in {outputs.table}.") from None

    found = f"Found {table['particle'].nunique()} tracks, with {len(table)} positions."
    say(model.why_empty() if table.empty else found)
    written: list[object] = [outputs.table, outputs.picture, not request.no_report and outputs.page]
    written += [model.check is not None and outputs.model, request.animation]
    say(f"Wrote {', '.join(str(path) for path in written if path)}")
    return Tracked(table, model.config, range(first, first + len(recording)))


def _command(request: Request) -> str:
    model = [] if request.model is None else ["--model", request.model]
    words = [request.recording, "-o", str(request.output), *model, *request.overrides]
    return shlex.join(["tbd-torch", "track", *words])


def _scores(tracked: Tracked, truth: pd.DataFrame) -> dict[str, float]:
    within = truth[truth["frame"].between(tracked.frames[0], tracked.frames[-1])]
    cutoff = tracked.config["evaluate"]["gospa_cutoff"]
    result = score(
        tracked.table, within, frames=tracked.frames, gospa_cutoff=cutoff, f1_cutoff=3 * cutoff
    )
    return {"gospa": result.gospa, "f1": result.f1}


def _checked_outputs(request: Request, recording: Recording, config: Config) -> _Outputs:
    table = request.output
    values = dict(flatten(config))
    named = (request.model, request.truth, *map(values.get, PATH_KEYS))
    inputs = [*recording.paths, *filter(None, named)]
    check_writable(table, inputs)
    # Among a recording's images, a PNG would pass for one more frame the next time.
    among_frames = len(recording.paths) > 1 and recording.paths[0].parent == table.resolve().parent
    picture = table.with_suffix(".pdf" if among_frames else ".png")
    outputs = _Outputs(table, table.with_suffix(".model.yaml"), picture, table.with_suffix(".html"))
    paths = [table, picture] + [outputs.model] * (not request.model)
    paths += [outputs.page] * (not request.no_report)
    if request.animation:
        check_animation_path(request.animation)
        paths.append(Path(request.animation))
    if len({path.resolve() for path in paths}) < len(paths):
        raise OutputError(f"Two outputs would both be {table}. End the table's name in .csv.")
    for path in paths:
        check_writable(path, inputs)
    return outputs


def _model_text(model: Model, overrides: Sequence[str]) -> str:
    given, values, found = overridden_keys(overrides), dict(flatten(model.config)), model.found
    lines = ["Calibrated:" if found else "No objects showed, so only the scenery is calibrated:"]
    for key in _SHOWN:
        value, key = values[key], key.removesuffix(".name")
        is_scenery = key in ("sensor", "sensor.noise_variance") or key.startswith("recording.")
        if value not in (None, 0) and (found or is_scenery):
            text = f"{value:.3g}" if isinstance(value, float) else str(value).replace(" ", "")
            lines.append(f"  {key}={text}{'  (given)' if key in given else ''}")
    return "\n".join(lines)
