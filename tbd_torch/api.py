"""The calls that most programs need. Overrides are the command line's, such as "seed=1"."""

import warnings
from typing import Any

import pandas as pd

from tbd_torch.calibration.calibrate import NOTHING_FOUND, calibrate_config
from tbd_torch.calibration.choice import choose_config
from tbd_torch.configuration.build import build_tracker, config_around
from tbd_torch.configuration.compose import Config, Values, load_config, with_values
from tbd_torch.configuration.learned import current_config
from tbd_torch.configuration.model_file import read_model, write_model
from tbd_torch.errors import ConfigError, TbdWarning
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.outputs import PathLike
from tbd_torch.recordings.opening import open_configured
from tbd_torch.recordings.recording import Recording
from tbd_torch.tracking import track_recording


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
) -> pd.DataFrame:
    """The track table of a recording: a path, an array or a tensor of (time, row, column).

    A `tracker` is used as it is. With none, every parameter that no override sets is calibrated
    from the recording. Ctrl-C returns the tracks so far, with a warning.

    Args:
        mask: An image that is non-zero at the pixels to ignore.
        background: An image to subtract from every frame.
        noise_map: An image of factors on the noise variance.
        times: Each frame's time, where the frames are unevenly spaced.
    """
    if isinstance(tracker, str):
        overrides = (tracker, *overrides)
        tracker = None
    if tracker is not None and not isinstance(tracker, SequentialTracker):
        raise ConfigError(
            f"The tracker is a {type(tracker).__name__}. Give the result of make_tracker, "
            f"load_tracker or calibrate, or overrides such as 'sensor.psf_sigma=1'."
        )
    if seed is not None:
        overrides = (*overrides, f"seed={seed}")
    inputs = _inputs(mask=mask, background=background, noise_map=noise_map, times=times)
    config = load_config(overrides) if tracker is None else config_around(tracker, overrides)
    with _opened(recording, with_values(config, inputs)) as frames:
        found = True
        if tracker is None:
            config, _, found = choose_config(frames, overrides, inputs=inputs)
            tracker = build_tracker(config)
        tracks = track_recording(frames, tracker, with_values(config, inputs), progress)
    if tracks.partial:
        warnings.warn(tracks.partial, TbdWarning, stacklevel=2)
    elif not found and tracks.table.empty:
        warnings.warn(NOTHING_FOUND, TbdWarning, stacklevel=2)
    return tracks.table


def calibrate(
    recording: Any,
    *overrides: str,
    mask: Any = None,
    background: Any = None,
    noise_map: Any = None,
    times: Any = None,
) -> SequentialTracker:
    """A tracker fitted to the frames alone. Overrides stay as given; the rest is as in `track`."""
    inputs = _inputs(mask=mask, background=background, noise_map=noise_map, times=times)
    with _opened(recording, with_values(load_config(overrides), inputs)) as frames:
        config, found = calibrate_config(frames, overrides, inputs)
    if not found:
        warnings.warn(NOTHING_FOUND, TbdWarning, stacklevel=2)
    return build_tracker(config)


def make_tracker(*overrides: str) -> SequentialTracker:
    """A tracker for the letter's setting, changed by the overrides."""
    return build_tracker(load_config(overrides))


def load_tracker(path: PathLike, *overrides: str) -> SequentialTracker:
    """The tracker of a model file, changed by the overrides."""
    return build_tracker(load_config(overrides, read_model(path)))


def save_tracker(tracker: SequentialTracker, path: PathLike) -> None:
    """Write a model file with the tracker's present values."""
    write_model(current_config(tracker), path)


def _inputs(**given: Any) -> Values:
    return {f"recording.{key}": value for key, value in given.items() if value is not None}


def _opened(source: Any, config: Config) -> Recording:
    recording = open_configured(source, config)
    for note in recording.notes:
        warnings.warn(note, TbdWarning, stacklevel=3)
    return recording
