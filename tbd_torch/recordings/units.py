"""A track table in the recording's own frame numbers and units."""

import pandas as pd

from tbd_torch.recordings.recording import Recording


def in_recording_units(table: pd.DataFrame, recording: Recording) -> pd.DataFrame:
    """`table` counts frames from the first that was read, and speeds in pixels a period."""
    table = table.copy()
    if recording.times is not None:
        table[["vy", "vx"]] /= recording.period
        table["time"] = recording.times[table["frame"]]
    table["frame"] += recording.first_frame
    return table
