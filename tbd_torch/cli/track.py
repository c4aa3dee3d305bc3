"""tbd-torch track"""

import math
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tbd_torch.calibration.calibrate import NOTHING_FOUND
from tbd_torch.calibration.choice import choose_config
from tbd_torch.cli.sweeping import job_log, run_sweep
from tbd_torch.configuration.build import build_tracker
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
from tbd_torch.recordings.opening import open_configured
from tbd_torch.recordings.recording import Recording
from tbd_torch.reports.animation import check_animation_path, draw_animation
from tbd_torch.reports.pictures import draw_overview
from tbd_torch.sweeps.jobs import Job, Outcome
from tbd_torch.sweeps.plan import plan
from tbd_torch.tables.reading import read_table
from tbd_torch.tables.table import write_table
from tbd_torch.tracking import track_recording

TABLE = "tracks.csv"
_SHOWN = (
    "sensor.name",
    "sensor.polarity",
    "sensor.psf_sigma",
    "sensor.noise_variance",
    "sensor.clutter_shape",
    "recording.background",
    "recording.noise_map",
    "birth.intensity",
    "birth.intensity_spread",
    "birth.velocity_sigma",
    "motion.name",
    "motion.noise",
    "smoothing.lag",
)


class Request(NamedTuple):
    """One recording to track, and the files to read and write."""

    recording: str
    overrides: Sequence[str]
    output: Path
    model: str | None = None
    truth: str | None = None
    animation: str | None = None


class Tracked(NamedTuple):
    table: pd.DataFrame
    config: Config
    frames: range


class _Outputs(NamedTuple):
    table: Path
    model: Path
    picture: Path


def run(arguments: Namespace) -> None:
    files = {name: getattr(arguments, name) for name in ("model", "truth", "animation")}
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
    job: Job, model: str | None = None, truth: str | None = None, animation: str | None = None
) -> Outcome:
    """A search minimises GOSPA where there are labels, and otherwise the negative evidence."""
    recording, labels = (job.recording, None) if job.recording else recording_of(job.settings)
    truth = truth or labels
    animation = animation and str(job.folder / Path(animation).name)
    request = Request(recording, job.overrides, job.folder / TABLE, model, truth, animation)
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
    """The whole pipeline for one recording, from its file to the outputs."""
    model = None if request.model is None else read_model(request.model)
    asked = load_config(request.overrides, model)
    with open_configured(request.recording, asked) as recording:
        outputs = _checked_outputs(request, recording, asked)
        say("\n".join(["{} frames of {} x {} pixels.".format(*recording.shape), *recording.notes]))
        config, calibrated, found = choose_config(recording, request.overrides, model)
        tracker = build_tracker(config)
        if calibrated:
            say(_model_text(config, request.overrides, found))
            write_model(config, outputs.model)
        tracks = track_recording(recording, tracker, config, progress, peaks=True)
        table, first = tracks.table, recording.first_frame
        write_table(table, outputs.table)
        try:
            assert tracks.peaks is not None
            draw_overview(tracks.peaks, table, outputs.picture, title=request.recording)
            if tracks.partial:
                raise KeyboardInterrupt
            if request.animation:
                frames = (tracks.prepared.signal(frame) for frame, *_ in tracks.prepared.frames())
                draw_animation(frames, table, request.animation, first_frame=first)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"{tracks.partial} They are in {outputs.table}.") from None

    if table.empty:
        say("Nothing was found." if found else NOTHING_FOUND)
    else:
        say(f"Found {table['particle'].nunique()} tracks, with {len(table)} positions.")
    written = [outputs.table, outputs.picture, calibrated and outputs.model, request.animation]
    say(f"Wrote {', '.join(str(path) for path in written if path)}")
    return Tracked(table, config, range(first, first + len(recording)))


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
    outputs = _Outputs(table, table.with_suffix(".model.yaml"), picture)
    paths = [table, picture] if request.model else list(outputs)
    if request.animation:
        check_animation_path(request.animation)
        paths.append(Path(request.animation))
    if len({path.resolve() for path in paths}) < len(paths):
        raise OutputError(f"Two outputs would both be {table}. End the table's name in .csv.")
    for path in paths:
        check_writable(path, inputs)
    return outputs


def _model_text(config: Config, overrides: Sequence[str], found: bool) -> str:
    given, values = overridden_keys(overrides), dict(flatten(config))
    lines = ["Calibrated:" if found else "No objects showed, so only the scenery is calibrated:"]
    for key in _SHOWN:
        value, key = values[key], key.removesuffix(".name")
        is_scenery = key in ("sensor", "sensor.noise_variance") or key.startswith("recording.")
        if value is not None and (found or is_scenery):
            text = f"{value:.3g}" if isinstance(value, float) else str(value).replace(" ", "")
            lines.append(f"  {key}={text}{'  (given)' if key in given else ''}")
    return "\n".join(lines)
