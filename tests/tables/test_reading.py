import pytest

from tbd_torch.errors import ConfigError, TableError, TbdWarning
from tbd_torch.tables.reading import read_table

PLAIN = "frame,particle,y,x\n0,3,1.5,1030.25\n1200,4,-0.25,7\n"
EXPECTED = {"frame": [0, 1200], "particle": [3, 4], "y": [1.5, -0.25], "x": [1030.25, 7]}
MOT = "1,4,1030.75,2,2,2,0.9,-1,-1,-1\n1201,5,7.5,0.25,2,2,0.9,-1,-1,-1\n"
TRACKMATE = """LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_T,FRAME,MEAN_INTENSITY_CH1
Label,Spot ID,Track ID,X,Y,T,Frame,Mean intensity ch1
Label,Spot ID,Track ID,X,Y,T,Frame,Mean ch1
,,,(pixel),(pixel),(sec),,(counts)
ID9,9,4,7,-0.25,120.0,1200,5.5
ID8,8,3,1030.25,1.5,0.0,0,6.5
"""
SAME_TABLE = {
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "aligned": PLAIN.replace(",", "   "),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'frame,id,y,x\n0,3,"1,5","1030,25"\n1200,4,"-0,25",7',
    "thousands": "frame;id;y;x\n0;3;1,5;1.030,25\n1.200;4;\u22120,25;7",
    "old line ends": PLAIN.replace("\n", "\r"),
    "titles": 'sep=,\nRun 3: "x, y\n,,,\n' + PLAIN + ",,,\n\n# end\n",
    "capitals": PLAIN.upper(),
    "track id": PLAIN.replace("particle", "Track ID"),
    "trailing separators": PLAIN.replace("\n", ",\r\n"),
    "numpy": "# frame id y x\n0e0 3e0 1.5e0 1.03025e3\n1.2e3 4e0 -2.5e-1 7e0\n",
    "trackpy's index": "frame,y,x,frame,particle\n0,1.5,1030.25,0,3\n1200,-0.25,7,1200,4\n",
    "units in headings": PLAIN.replace("y,x", "y_px,X [pixels]"),
    "two units": "frame,id,y,x (um),x (px)\n0,3,1.5,1,1030.25\n1200,4,-0.25,2,7\n",
    "row of no units": PLAIN.replace("x\n", "x\n-,-,-,-\n"),
    "trackmate": TRACKMATE,
    "mot": MOT,
    "mot from a spreadsheet": "Run 3\n" + MOT.replace(",", ";").replace(".", ","),
    "mot with a header": "frame,id,left,top,w,h,conf,x,y,z\n" + MOT,
    "mot truth": MOT.replace("0.9,-1,-1,-1", "1,1,0.8") + "7,9,1,1,2,2,0,7,1\n",
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "truth.csv").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "truth.csv", **options).to_dict("list")

    return read


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_form_gives_the_same_table(read, form):
    table = read(SAME_TABLE[form])
    assert {name: table[name] for name in EXPECTED} == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(read, encoding):
    assert read(PLAIN, encoding) == EXPECTED


def test_a_legacy_code_page_is_read_with_a_warning(read):
    with pytest.warns(TbdWarning, match="Windows-1252"):
        assert read("frame,y,x,note\n0,1,2,café", "cp1252")["note"] == ["café"]


def test_other_columns_are_kept_and_ids_are_optional(read):
    table = read(";Frame;y;x;VX;Note;ns\n0;0;1;2;0,5;a, b;1700000000000000001\n")
    extras = {"vx": [0.5], "Note": ["a, b"], "ns": [1700000000000000001]}
    assert table == {"frame": [0], "y": [1], "x": [2], **extras}


def test_names_are_numbered_and_blank_ids_stand_alone(read):
    table = read("frame,id,y,x\n0,owl,1,1\n1,bat,1,1\n2,owl,1,1\n3,,1,1\n4,,1,1\n")
    assert table["particle"] == [1, 0, 1, 2, 3]
    assert table["particle_name"][:2] == ["owl", "bat"]
    assert read("frame,id,y,x\n0,5,1,1\n1,None,1,1\n2,,1,1\n")["particle"] == [5, 6, 7]


@pytest.mark.parametrize(
    "text",
    ["ID,POSITION_X,POSITION_Y,FRAME\n8,1,2,0", "frame,id,y,x\n0,,1,2", "1,-1,1,1,2,2,1,-1,-1,-1"],
)
def test_detections_have_no_track_ids(read, text):
    assert "particle" not in read(text, pixel_size=1)


def test_rows_with_no_position_are_left_out_with_a_warning(read):
    with pytest.warns(TbdWarning, match="line 4"):
        assert read(PLAIN + "5,3,NaN,\n") == EXPECTED


def test_pixel_size_converts_physical_units_only(read):
    assert read(TRACKMATE.replace("pixel", "micron"), pixel_size=0.5)["y"] == [3, -0.5]
    assert read(PLAIN, pixel_size=0.5) == EXPECTED
    with pytest.raises(ConfigError, match="pixel_size"):
        read(PLAIN, pixel_size=0)


@pytest.mark.parametrize(
    "text",
    [
        "frame;y;x\n0;1,500;2",
        "frame\ty\tx\n0\t1,500\t2,000",
        "frame;y;x\n0;1.500;2.000",
        'frame,y,x,neighbours\n0,1.500,2.000,"1,2"',
    ],
)
def test_three_decimals_are_not_taken_for_thousands(read, text):
    assert read(text)["y"] == [1.5]


def test_mot_without_its_signature_is_read_only_on_request(read):
    with pytest.raises(TableError, match="no header"):
        read("1,1,1,1,1,1")
    assert read("1,1,1,1,1,1", mot=True)["x"] == [0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("PK\x03\x04", "not a text file"),
        ("time,row,column\n0,1,2", "no header.*'time,row,column'"),
        ("0,0,1,2,0,0,60,1,0.1,0.1", "no header"),
        ("Title\n\n" + PLAIN + "5,3,left,2", "line 6: y is 'left'. Write a finite number"),
        (PLAIN + "5,3,,2", "line 4: y is ''"),
        (PLAIN + "5,3,1,inf", "line 4: x is 'inf'"),
        (PLAIN + "0.5,3,1,2", "line 4: frame is '0.5'"),
        (PLAIN + "-1,3,1,2", "line 4: frame is '-1'"),
        (PLAIN + "1.000,3,1,2", "line 4: frame is '1.000'.*thousands"),
        (PLAIN + "5,3,1", "line 4.*cut short"),
        (PLAIN + "5,3,1,5,2,5", "line 4.*semicolons"),
        ('frame,y,x,note\n0,1,2,"open\n1,1,2,a\n', "line 2.*quote"),
        ("frame\ty\tx\n0\t1,500\t2", "line 2: y is '1,500'.*decimals or thousands"),
        ("frame;y;x\n0;1,5;2.5", "line 2: x is '2.5'"),
        ("frame,y,x,X\n0,1,2,3", "line 2.*also named x"),
        (TRACKMATE.replace("pixel", "micron"), "in micron, not pixels. Give pixel_size"),
        ("TRACK_ID,POSITION_X,POSITION_Y,FRAME\n0,1,2,0", "has no unit"),
        ("frame,y,x\n,mm,mm\n0,1,2", "in mm"),
        ("frame,y_um,x_um\n0,1,2", "in um"),
        ("0,1,1,1,2,2,1,-1,-1,-1", "line 1.*from 1"),
        ("\n<root>\n<TrackContestISBI2012>", "line 3.*cut short"),
        ('<Tracks spaceUnits="micron"><particle/></Tracks>', "ISBI challenge format"),
        ('<!DOCTYPE root [<!ENTITY a "b">]><root/>', "entities"),
        ('<TrackContestISBI2012>\n<detection t="0" x="1"/></TrackContestISBI2012>', "line 2: y"),
    ],
)
def test_what_needs_a_guess_is_refused_with_its_cause(read, text, message):
    with pytest.raises(TableError, match=message):
        read(text)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(TableError, match=r"absent\.csv"):
        read_table(tmp_path / "absent.csv")


def test_a_number_column_that_stays_text_is_pointed_out(tmp_path):
    (tmp_path / "a.csv").write_text("frame,y,x,vy\n0,1,2,0.1\n1,1,2,(0.2)\n")
    with pytest.warns(TbdWarning, match="line 3: vy"):
        assert read_table(tmp_path / "a.csv")["vy"].tolist() == ["0.1", "(0.2)"]
