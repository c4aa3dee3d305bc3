"""Fusing the tracks that share one object.

A spot that is no Gaussian is fitted better by two, and since its shape lasts, the evidence for the
second grows without end. Two objects, though, hardly ever keep together for all their common life.
"""

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Int

TOGETHER = 0.9  # the share of their common frames in which the tracks of a bundle are close
_LEAST_FRAMES = 3


def without_bundles(table: pd.DataFrame, reach: tuple[float, float]) -> pd.DataFrame:
    """One track for any that keep within `reach` along y and x, at the centre of their light.

    The reach grows with a row's `size`, if the table has that column. The lowest name stays.
    """
    while len(pairs := _bundles(table, reach)):
        table = table.assign(particle=table["particle"].replace(dict(pairs.tolist())))
        table = _fused(table)
    return table


def _bundles(table: pd.DataFrame, reach: tuple[float, float]) -> Int[np.ndarray, "pairs 2"]:
    """No track is in two pairs, or one that lay between two objects would join them."""
    points = table[["frame", "y", "x"]].to_numpy(float) / (0.5, *reach)
    sizes = table["size"].to_numpy() if "size" in table else np.ones(len(table))
    points[:, 0] *= sizes.max(initial=1)
    close = scipy.spatial.KDTree(points).query_pairs(sizes.max(initial=1), output_type="ndarray")
    close = close[np.linalg.norm(np.subtract(*points[close.T]), axis=1) <= sizes[close].max(1)]
    ids, frames = table["particle"].to_numpy(), table["frame"].to_numpy()
    pairs, counts = np.unique(np.sort(ids[close], 1), axis=0, return_counts=True)
    rows, found = table.groupby("particle").indices, []
    taken: set[int] = set()
    for index in np.argsort(-counts, kind="stable")[: (counts >= _LEAST_FRAMES).sum()]:
        one, other = pairs[index]
        if not {one, other} & taken:
            common = np.intersect1d(frames[rows[one]], frames[rows[other]], assume_unique=True)
            if counts[index] >= TOGETHER * len(common):
                taken |= {one, other}
                found.append((other, one))
    return np.array(found, int).reshape(-1, 2)


def _fused(table: pd.DataFrame) -> pd.DataFrame:
    keys = [table["frame"], table["particle"]]
    light = table["intensity"].abs() + np.finfo(float).tiny
    share = light / light.groupby(keys).transform("sum")
    fused = table.drop(columns=["frame", "particle"]).mul(share, axis=0).groupby(keys).sum()
    groups = table.groupby(keys)
    fused = fused.assign(intensity=groups["intensity"].sum(), existence=groups["existence"].max())
    if "confidence" in fused:
        fused["shared"] = groups["shared"].min()
        fused["confidence"] = fused.groupby("particle")["confidence"].transform("max")
    return fused.reset_index()
