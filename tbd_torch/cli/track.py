"""tbd-torch track"""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tbd_torch.calibration.calibrate import NOTHING_FOUND
from tbd_torch.calibration.choice import choose_config
from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import (
    PATH_KEYS,
    Config,
    flatten,
    load_config,
    overridden_keys,
)
from tbd_torch.configuration.model_file import read_model, write_model
from tbd_torch.errors import OutputError
from tbd_torch.outputs import check_writable
from tbd_torch.recordings.opening import open_configured
from tbd_torch.recordings.recording import Recording
from tbd_torch.reports.animation import check_animation_path, draw_animation
from tbd_torch.reports.pictures import draw_overview
from tbd_torch.tables.table import write_table
from tbd_torch.tracking import track_recording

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


class _Outputs(NamedTuple):
    table: Path
    model: Path
    picture: Path


def run(arguments: Namespace) -> None:
    model = None if arguments.model is None else read_model(arguments.model)
    asked = load_config(arguments.overrides, model)
    with open_configured(arguments.recording, asked) as recording:
        outputs = _checked_outputs(arguments, recording, asked)
        print("{} frames of {} x {} pixels.".format(*recording.shape), *recording.notes, sep="\n")
        config, calibrated, found = choose_config(recording, arguments.overrides, model)
        tracker = build_tracker(config)
        if calibrated:
            _print_model(config, arguments.overrides, found)
            write_model(config, outputs.model)
        tracks = track_recording(recording, tracker, config, sys.stderr.isatty(), peaks=True)
        table = tracks.table
        write_table(table, outputs.table)
        try:
            assert tracks.peaks is not None
            draw_overview(tracks.peaks, table, outputs.picture, title=arguments.recording)
            if tracks.partial:
                raise KeyboardInterrupt
            if arguments.animation:
                frames = (tracks.prepared.signal(frame) for frame, *_ in tracks.prepared.frames())
                draw_animation(
                    frames, table, arguments.animation, first_frame=recording.first_frame
                )
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"{tracks.partial} They are in {outputs.table}.") from None

    if table.empty:
        print("Nothing was found." if found else NOTHING_FOUND)
    else:
        print(f"Found {table['particle'].nunique()} tracks, with {len(table)} positions.")
    written = [outputs.table, outputs.picture, calibrated and outputs.model, arguments.animation]
    print("Wrote", ", ".join(str(path) for path in written if path))


def _checked_outputs(arguments: Namespace, recording: Recording, config: Config) -> _Outputs:
    table = Path(arguments.output)
    values = dict(flatten(config))
    inputs = [*recording.paths, *filter(None, (arguments.model, *map(values.get, PATH_KEYS)))]
    check_writable(table, inputs)
    # Among a recording's images, a PNG would pass for one more frame the next time.
    among_frames = len(recording.paths) > 1 and recording.paths[0].parent == table.resolve().parent
    picture = table.with_suffix(".pdf" if among_frames else ".png")
    outputs = _Outputs(table, table.with_suffix(".model.yaml"), picture)
    paths = [table, picture] if arguments.model else list(outputs)
    if arguments.animation:
        check_animation_path(arguments.animation)
        paths.append(Path(arguments.animation))
    if len({path.resolve() for path in paths}) < len(paths):
        raise OutputError(f"Two outputs would both be {table}. End the table's name in .csv.")
    for path in paths:
        check_writable(path, inputs)
    return outputs


def _print_model(config: Config, overrides: Sequence[str], found: bool) -> None:
    given, values = overridden_keys(overrides), dict(flatten(config))
    print("Calibrated:" if found else "No objects showed, so only the scenery is calibrated:")
    for key in _SHOWN:
        value, key = values[key], key.removesuffix(".name")
        is_scenery = key in ("sensor", "sensor.noise_variance") or key.startswith("recording.")
        if value is not None and (found or is_scenery):
            text = f"{value:.3g}" if isinstance(value, float) else str(value).replace(" ", "")
            print(f"  {key}={text}{'  (given)' if key in given else ''}")
