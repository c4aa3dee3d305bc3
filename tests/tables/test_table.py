import numpy as np
import pandas as pd
import pytest
import trackpy
from stonesoup.reader.pandas_reader import DataFrameTrackReader

from tbd_torch.errors import OutputError
from tbd_torch.tables.reading import read_table
from tbd_torch.tables.table import COLUMNS, make_table, write_table


@pytest.fixture
def saved(tmp_path):
    """Tracks 0 and 1 drift by (0.5, 1) for 12 frames; track 2 is a stub."""
    rows = [
        [frame, track, 10 * track + frame / 2, frame, 0.5, 1, 60, 0.9, 0.1, 0.1]
        for track, length in ((2, 2), (1, 12), (0, 12))
        for frame in range(length)
    ]
    write_table(make_table(np.array(rows)), tmp_path / "tracks.csv")
    return pd.read_csv(tmp_path / "tracks.csv")


@pytest.mark.parametrize("rows", [0, 2])
def test_the_optional_columns_survive_a_file(tmp_path, rows):
    extra = ["y_scene", "x_scene", "time", "y_um", "x_um", "ra", "dec", "mjd"]
    table = make_table(np.arange(10.0 * rows).reshape(rows, 10))
    table[extra] = 59300 + np.random.default_rng(0).random((rows, 8))
    table.loc[table.index[:1], ["ra", "dec"]] = np.nan
    write_table(table, tmp_path / "a.csv")
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.csv"), table, check_exact=True)
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.csv", pixel_size=2), table)


def test_rows_are_sorted_with_integer_keys_and_a_fresh_index():
    rows = np.zeros((3, 10))
    rows[:, :3] = [[1, 0, 7], [0, 5, 8], [0, 2, 9]]
    table = make_table(rows)
    assert table.y.to_dict() == {0: 9, 1: 8, 2: 7}
    assert table.dtypes.tolist() == [np.int64] * 2 + [np.float64] * 8


def test_no_tracks_gives_the_header(tmp_path):
    write_table(make_table(np.empty((0, 10))), tmp_path / "tracks.csv")
    assert (tmp_path / "tracks.csv").read_text() == ",".join(COLUMNS) + "\n"


def test_a_folder_is_refused_as_output(tmp_path, saved):
    with pytest.raises(OutputError, match="folder"):
        write_table(saved, tmp_path)


def test_trackpy_takes_the_table_unchanged(saved):
    long_tracks = trackpy.filter_stubs(saved, 5)
    assert set(long_tracks.particle) == {0, 1}
    assert trackpy.compute_drift(saved).loc[11, ["y", "x"]].tolist() == pytest.approx([5.5, 11])
    msd = trackpy.emsd(long_tracks, mpp=1, fps=1, max_lagtime=2)
    assert msd.tolist() == pytest.approx([1.25, 5])


def test_a_table_that_trackpy_indexed_by_frame_is_written(saved, tmp_path):
    write_table(trackpy.filter_stubs(saved, 1), tmp_path / "again.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "again.csv"), saved)


def test_stone_soup_takes_the_table_unchanged(saved):
    reader = DataFrameTrackReader(
        dataframe=saved,
        state_vector_fields=["x", "vx", "y", "vy"],
        time_field="frame",
        timestamp=True,
        track_id_field="particle",
        default_covar=np.eye(4),
        covar_fields_index={},
    )
    steps = [set(tracks) for _, tracks in reader]
    tracks = {int(track.id): track for track in set.union(*steps)}
    assert len(steps) == 12
    assert {name: len(track) for name, track in tracks.items()} == {0: 12, 1: 12, 2: 2}
    assert tracks[1].state_vector.ravel().tolist() == [11, 1, 15.5, 0.5]
