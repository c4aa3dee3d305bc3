from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tbd_torch import to_napari, write_isbi, write_mot
from tbd_torch.errors import ConfigError
from tbd_torch.tables.reading import read_table
from tbd_torch.tables.table import make_table, write_table

seeded = settings(max_examples=30, derandomize=True, deadline=None, database=None)
POINTS = ["frame", "particle", "y", "x"]
ONE_POINT = pd.DataFrame({"frame": [0], "particle": [0], "y": [0.0], "x": [10.0]})


@st.composite
def tables(draw):
    keys = draw(st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 4)), unique=True))
    # Three decimals look like a thousands mark, and so are the hard case.
    thousandths = st.integers(-500, 99_999).map(lambda count: count / 1000)
    number = draw(st.sampled_from([thousandths, st.floats(-1e4, 1e4)]))
    return make_table(np.array([[*key, *draw(st.tuples(*[number] * 8))] for key in keys]))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("exports") / "tracks (é), [1]"


@seeded
@given(table=tables())
def test_csv_reads_back_exactly(path, table):
    table["time"] = 1.7e9 + table.frame / 29.97
    write_table(table, path)
    pd.testing.assert_frame_equal(read_table(path), table, check_exact=True)


@seeded
@given(table=tables(), box_size=st.sampled_from([1, 4.5, (3, 8)]))
def test_mot_reads_back(path, table, box_size):
    write_mot(table, path, box_size)
    back = read_table(path, mot=table.empty)
    pd.testing.assert_frame_equal(back[POINTS], table[POINTS], rtol=0, atol=1e-9)
    assert back.confidence.tolist() == table.existence.tolist()


@seeded
@given(table=tables())
def test_isbi_reads_back_with_ids_renumbered(path, table):
    write_isbi(table, path)
    expected = table[POINTS].assign(particle=np.unique(table.particle, return_inverse=True)[1])
    pd.testing.assert_frame_equal(read_table(path), expected, check_exact=True)


@seeded
@given(table=tables())
def test_napari_gets_every_point_by_id_then_frame(table):
    array = to_napari(table)
    assert array.shape == (len(table), 4)
    assert array.tolist() == sorted(table[["particle", "frame", "y", "x"]].to_numpy().tolist())


def test_a_mot_box_on_the_first_row_of_pixels_starts_at_one(path):
    write_mot(ONE_POINT, path, box_size=(1, 3))
    assert path.read_text() == "1,1,10.0,1.0,3.0,1.0,1.0,-1,-1,-1\n"


@pytest.mark.parametrize("box_size", [0, np.nan, (1, 2, 3)])
def test_a_bad_box_is_refused(path, box_size):
    with pytest.raises(ConfigError, match="box_size"):
        write_mot(ONE_POINT, path, box_size)


def test_text_stays_text_in_xml(path):
    text = "\"/><particle> & $5 'é'\n"
    write_isbi(ONE_POINT, path, scenario=text, density="a\x00\udce9")
    contest = ElementTree.parse(path).find("TrackContestISBI2012")
    assert contest.attrib == {"SNR": "", "density": "a\ufffd\ufffd", "scenario": text}
    assert [point.attrib for point in contest.iterfind("particle/detection")] == [
        {"t": "0", "x": "10.0", "y": "0.0", "z": "0"}
    ]
