"""The calls that most programs need. Overrides are the command line's, such as "seed=1"."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tbd_torch.calibration.self_check import SelfCheck
from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import Values, load_config
from tbd_torch.configuration.experiment import expand
from tbd_torch.configuration.learned import current_config
from tbd_torch.configuration.model_file import read_model, write_model
from tbd_torch.errors import ConfigError, warn
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.outputs import PathLike
from tbd_torch.pipeline import calibrated_model, check_on_a_sample, why_empty
from tbd_torch.workflows.live import live_tables
from tbd_torch.workflows.opening import opened
from tbd_torch.workflows.track import Request, model_for, run, title_of
from tbd_torch.workflows.track_files import Files


def track(
    recording: Any,
    tracker: SequentialTracker | str | None = None,
    *overrides: str,
    seed: int | None = None,
    mask: Any = None,
    background: Any = None,
    noise_map: Any = None,
    times: Any = None,
    progress: bool = False,
    report: PathLike | None = None,
) -> pd.DataFrame:
    """Find the objects in a recording. Ctrl-C returns the tracks so far, with a warning.

    Args:
        recording: A path, or an array or a tensor of the shape (time, row, column).
        tracker: It is used as it is. With none, all that no override sets is calibrated.
        overrides: Config keys as on the command line, such as "sensor.psf_sigma=1.2".
        seed: For the particles.
        mask: An image that is non-zero at the pixels to ignore.
        background: An image to subtract from every frame.
        noise_map: An image of factors on the noise variance.
        times: Each frame's time, where the frames are unevenly spaced.
        progress: Whether to show a progress bar.
        report: An HTML file to write, on which each track can be checked.

    Returns:
        A table with a row for each object and frame. docs/tables.md explains its columns.
    """
    if seed is not None:
        overrides = (*overrides, f"seed={seed}")
    inputs = _inputs(mask=mask, background=background, noise_map=noise_map, times=times)
    files = Files(page=None if report is None else Path(report))
    tracked = run(_request(recording, tracker, overrides, inputs), files, progress=progress)
    if tracked.outcome.partial:
        warn(tracked.outcome.partial)
    return tracked.outcome.table


def track_live(
    frames: Iterable[Any], tracker: SequentialTracker | str | None = None, *overrides: str
) -> Iterator[pd.DataFrame]:
    """Find the objects in frames as they come. docs/live.md has an example and the limits.

    Args:
        frames: Raw frames of one shape, as arrays or tensors. They need never end.
        tracker: With none, a model is calibrated on the first frames, at most 100.
        overrides: As for `track`. "smoothing.lag=0" gives each table at once.

    Returns:
        A track table for each frame, in order. It comes `smoothing.lag` frames late, which is 15
        for a calibrated model, and is empty where there is no object.
    """
    return live_tables(_request(frames, tracker, overrides, {}))


def self_check(
    recording: Any,
    tracker: SequentialTracker | str | None = None,
    *overrides: str,
    mask: Any = None,
    background: Any = None,
    noise_map: Any = None,
    times: Any = None,
) -> SelfCheck:
    """What `track`, given the same arguments, could see, and how many of its tracks are false.

    It plants objects in a sample of the frames, and counts the tracks in a control with none.
    """
    inputs = _inputs(mask=mask, background=background, noise_map=noise_map, times=times)
    request = _request(recording, tracker, overrides, inputs)
    with opened(recording, request.config) as frames:
        check = check_on_a_sample(model_for(request, frames))
    if check.fault:
        warn(check.fault)
    return check


def calibrate(
    recording: Any,
    *overrides: str,
    mask: Any = None,
    background: Any = None,
    noise_map: Any = None,
    times: Any = None,
) -> SequentialTracker:
    """A tracker fitted to the frames alone, for `track` or `save_tracker`.

    The arguments are those of `track`. A key that an override sets keeps that value.
    """
    inputs = _inputs(mask=mask, background=background, noise_map=noise_map, times=times)
    request = _request(recording, None, overrides, inputs)
    with opened(recording, request.config) as frames:
        model = calibrated_model(frames, request.overrides, inputs)
        if model.calibration and not model.calibration.found:
            warn(why_empty(model, check_on_a_sample(model)))
    return model.tracker


def make_tracker(*overrides: str) -> SequentialTracker:
    """A tracker for the letter's setting, changed by overrides such as "sensor.psf_sigma=1.2"."""
    return build_tracker(load_config(overrides))


def load_tracker(path: PathLike, *overrides: str) -> SequentialTracker:
    """The tracker of the model file at `path`, changed by overrides as in `make_tracker`."""
    return build_tracker(load_config(overrides, read_model(path)))


def save_tracker(tracker: SequentialTracker, path: PathLike) -> None:
    """Write the present values of a tracker that a config built, as a model file at `path`."""
    write_model(current_config(tracker), path)


def _call(name: str, tracker: object, overrides: Sequence[str], inputs: Values) -> str:
    """The call of `track` that repeats a run."""
    words = [repr(name), "tracker" if isinstance(tracker, SequentialTracker) else repr(tracker)]
    words += [*map(repr, overrides), *(f"{key.partition('.')[2]}=..." for key in inputs)]
    return f"tbd_torch.track({', '.join(words)})"


def _inputs(**given: Any) -> Values:
    return {f"recording.{key}": value for key, value in given.items() if value is not None}


def _request(
    source: Any, tracker: SequentialTracker | str | None, overrides: Sequence[str], inputs: Values
) -> Request:
    call = _call(title_of(source), tracker, overrides, inputs)
    if isinstance(tracker, str):  # the first override, in the tracker's place
        overrides = (tracker, *overrides)
        tracker = None
    if tracker is not None and not isinstance(tracker, SequentialTracker):
        raise ConfigError(
            f"The tracker is a {type(tracker).__name__}. Give the result of make_tracker, "
            f"load_tracker or calibrate, or overrides such as 'sensor.psf_sigma=1'."
        )
    return Request(source, expand(overrides).overrides, tracker, inputs=inputs, command=call)
