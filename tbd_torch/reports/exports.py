"""The track table in the forms that other programs read."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from tbd_torch.reports.isbi import write_isbi
from tbd_torch.reports.mot import write_mot
from tbd_torch.reports.table import ids_of, points_of

__all__ = ["to_napari", "write_isbi", "write_mot"]


def to_napari(table: pd.DataFrame) -> Float[np.ndarray, "rows 4"]:
    """Rows of (id, frame, y, x), sorted by id and then frame, for napari's `add_tracks`."""
    frames, positions = points_of(table)
    ids = ids_of(table)
    return np.column_stack([ids, frames, positions])[np.lexsort((frames, ids))]
