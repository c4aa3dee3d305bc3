import numpy as np
import pandas as pd
import pytest
from support import movies

from tbd_torch import calibrate, score, track
from tbd_torch.tables.bundles import without_bundles
from tbd_torch.tables.estimates import renumbered
from tbd_torch.tables.table import make_table


def table_of(*tracks):
    """Each track is its frames, its start, its step and its intensity."""
    rows = [
        (k, label, y + k * down, x + k * across, down, across, light, 1, 0.1, 0.1)
        for label, (frames, (y, x), (down, across), light) in enumerate(tracks)
        for k in frames
    ]
    return renumbered(make_table(np.array(sorted(rows), float)))


def test_companions_and_the_pieces_that_they_bridge_become_one_track():
    table = table_of(
        (range(12), (10, 0), (0, 1), 30),
        (range(8, 22), (12, 0), (0, 1), 10),
        (range(16, 30), (10, 0), (0, 1), 30),
    )
    fused = without_bundles(table, (3, 3))
    assert fused["frame"].tolist() == list(range(30))
    assert set(fused["particle"]) == {0}
    assert fused.loc[9, ["y", "x", "intensity"]].tolist() == pytest.approx([10.5, 9, 40])
    assert fused.dtypes.equals(table.dtypes)


def test_crossing_tracks_stay_apart_even_with_a_short_one_between_them():
    crossing = [(range(30), (0, 0), (0.4, 1), 30), (range(30), (12, 0), (-0.4, 1), 30)]
    pd.testing.assert_frame_equal(without_bundles(table_of(*crossing), (3, 3)), table_of(*crossing))
    fused = without_bundles(table_of(*crossing, (range(13, 18), (6, 0), (0, 1), 5)), (3, 3))
    assert fused.groupby("particle").size().tolist() == [30, 30]


def test_an_empty_table_stays_empty():
    assert without_bundles(table_of(), (3, 3)).empty


def test_a_winged_object_gets_one_track_and_a_true_pair_gets_two():
    body = movies.straight_paths(30, [(12, 6)], [(0.2, 0.8)])
    wings = [
        body.assign(y=body["y"] + 1.8 * np.sin(body["frame"]), x=body["x"] + s) for s in (-2, 2)
    ]
    frames = movies.spots(body, peak=60, sigma=0.9) + movies.spots(
        pd.concat(wings), peak=30, sigma=0.7
    )
    table = track(frames + movies.noise())
    assert table["particle"].nunique() == 1
    assert score(table, body).f1 > 0.95

    pair = movies.straight_paths(30, [(12, 6), (16, 6)], [(0.2, 0.8)] * 2)
    frames = movies.spots(pair, peak=40) + movies.noise()
    assert score(track(frames, calibrate(frames, "sensor.psf_sigma=1.1")), pair).f1 > 0.95
