"""A track table in the recording's own frame numbers and units."""

from collections import defaultdict

import numpy as np
import pandas as pd
from jaxtyping import Float

from tbd_torch.errors import warn
from tbd_torch.recordings.formats.stack import Sky
from tbd_torch.recordings.recording import Recording


def in_recording_units(table: pd.DataFrame, recording: Recording) -> pd.DataFrame:
    """`table` counts frames from the first that was read, and speeds in pixels a period."""
    table = table.copy()
    frames = table["frame"].to_numpy()
    if recording.times is not None:
        if recording.has_given_times:
            table[["vy", "vx"]] /= recording.period
        table["time"] = recording.times[frames]
    if recording.pixel_size is not None:
        table["y_um"] = table["y"] * recording.pixel_size[0]
        table["x_um"] = table["x"] * recording.pixel_size[1]
    if any(recording.skies) and (degrees := _sky_positions(table, recording)) is not None:
        table["ra"], table["dec"] = degrees.T
    if recording.mjd is not None:
        table["mjd"] = recording.mjd[frames]
    table["frame"] = frames + recording.first_frame
    return table


def _sky_positions(table: pd.DataFrame, recording: Recording) -> Float[np.ndarray, "rows 2"] | None:
    """Each row by its own frame's WCS, and NaN where that is missing or faulty. None if all are."""
    rows_of: dict[Sky, list[int]] = defaultdict(list)
    for row, frame in enumerate(table["frame"]):
        if sky := recording.skies[frame]:
            rows_of[sky].append(row)
    pixels, degrees = table[["y", "x"]].to_numpy(), np.full((len(table), 2), np.nan)
    faults = []
    for sky, rows in rows_of.items():
        try:
            degrees[rows] = sky(pixels[rows])
        except Exception as error:  # A faulty header must not cost the tracks.
            faults.append(" ".join(str(error).split()))
    if faults and len(faults) == len(rows_of):
        warn(f"ra and dec are left out, since the WCS cannot be used: {faults[0]}")
        return None
    if faults:
        warn(f"ra and dec are blank where the WCS is faulty: {faults[0]}")
    return degrees
