"""The track table as napari's tracks layer."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from tbd_torch.tables.table import ids_of, points_of


def to_napari(table: pd.DataFrame) -> Float[np.ndarray, "rows 4"]:
    """Rows of (id, frame, y, x), sorted by id and then frame, for napari's `add_tracks`."""
    frames, positions = points_of(table)
    ids = ids_of(table)
    return np.column_stack([ids, frames, positions])[np.lexsort((frames, ids))]
