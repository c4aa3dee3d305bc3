"""The times and sizes that users give, and the columns that follow from them."""

import numpy as np
import pandas as pd
import pytest
import tifffile
import torch
from astropy.time import Time
from numpy.testing import assert_allclose
from support.recordings import FRAMES, SECONDS, opened

from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.recordings.frame_times import load_times
from tbd_torch.recordings.units import in_recording_units

# The clocks go forward among these.
DATES = (pd.Timestamp("2021-03-28T00:58Z") + pd.to_timedelta(SECONDS, "s")).tz_convert("CET")
TRACK = pd.DataFrame({"frame": [0, 3], "y": [1.0, 2.0], "x": [3.0, 4.0], "vy": 0.0, "vx": 0.5})


def times_in(tmp_path, text, encoding="utf-8"):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return load_times(tmp_path / "t.csv")[0]


@pytest.mark.parametrize(
    "times",
    [
        DATES,
        pd.Series(DATES, index=range(5, 17)),
        list(DATES.to_pydatetime()),
        [date.isoformat() for date in DATES],
        DATES.tz_convert(None).to_numpy(),
        list((DATES - DATES[0]).to_pytimedelta()),
        Time(59000, SECONDS / 86400, format="mjd"),
        list(Time(59000, SECONDS / 86400, format="mjd")),
        torch.tensor(SECONDS),
        pd.Series(SECONDS, dtype=object),
    ],
    ids=lambda times: type(times).__name__,
)
def test_times_in_python(times):
    assert_allclose(load_times(times)[0], SECONDS, atol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("heading", ["", "time (µs)\r\n", "# a comment\n", "Night 1\n\nwhen\n"])
def test_one_column_of_numbers_stays_as_it_is(tmp_path, encoding, heading):
    times = times_in(tmp_path, f"{heading}1700000000.001\n1700000000.002 # late\n\n", encoding)
    assert times.tolist() == [1700000000.001, 1700000000.002]


@pytest.mark.parametrize(
    "text",
    [
        "time\n0\n1,5\n61,5\n",
        "0,0\n1,5\n61,5\n",
        "Time, s\n0,0\n1,5\n61,5\n",
        "0,0\n1,1.5\n2,61.5\n",
        "0\r\r\n1.5\r\r\n61.5\r\r\n",
        "0 0\n1 1.5\n2 61.5\n",
        ",time\n0,0\n1,1.5\n2,61.5\n",
        "# frame time\n0 0\n1 1.5\n2 61.5\n",
        "Frame Time (s)\n0 10\n1 11.5\n2 71.5\n",
        "Night 1\nStart time;23:59\n\nFrame;Time (s);Exposure\n0;0,0;1\n1;1,5;1\n2;61,5;1\n;;\n",
        "Exposure time (ms)\tElapsedTime-ms\n5\t100\n5\t1600\n5\t61600\n",
        "frame,t\n,min\n0,0\n1,0.025\n2,1.025\n",
        'file,time_s\na.tif,"0,0"\nb.tif,"1,5"\nc.tif,"61,5"\n',
        "n,MJD\n0,59000\n1,59000.0000173611\n2,59000.0007118056\n",
        "Time stamp\n2021-03-27 23:59:00\n2021-03-27 23:59:01.5\n2021-03-28 00:00:01.5\n",
        "n,UTC\n0,2021-03-27T23:59:00Z\n1,2021-03-27T23:59:01.5Z\n2,2021-03-28T01:00:01.5+01:00\n",
        "Date;Time\n27.03.2021;23:59:00\n27.03.2021;23:59:01,5\n28.03.2021;00:00:01,5\n",
        "3/27/2021 11:59:00 PM\n3/27/2021 11:59:01.5 PM\n3/28/2021 12:00:01.5 AM\n",
        "01/02/21 10:00:00\n01/02/21 10:00:01.5\n01/02/21 10:01:01.5\n",
        "27-Mar-2021 23:59:00\n27-Mar-2021 23:59:01.5\n28-Mar-2021 00:00:01.5\n",
        "23:59:00\n23:59:01.5\n00:00:01.5\n",
        "59:00.0\n59:01.5\n00:01.5\n",
        "0 days 00:00:00\n0 days 00:00:01.500000\n0 days 00:01:01.500000\n",
    ],
)
def test_times_in_tables(tmp_path, text):
    assert_allclose(times_in(tmp_path, text), [0, 1.5, 61.5], atol=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n1\n1\n", "line 3.*increase strictly"),
        ("0\nnan\n", "line 2.*blank"),
        ("0\n1\n\n3\n", "line 3.*blank"),
        ('time\n""\n1\n2\n', "line 2.*blank"),
        ('time\n0\n1\n""\n', "line 4.*blank"),
        ("frame,time\n0,0\n1,\n2,2\n", "line 3.*blank"),
        ("frame,time\n0,0\n,\n2,2\n", "line 3.*blank"),
        ("frame,time\n0,0\n1,1\n2\n", "line 4.*blank"),
        ("frame,time\n0,0,5\n1,1,5\n", "line 2 has 3 cells"),
        ("time\n#DIV/0!\n1\n2\n", "line 2"),
        ("time\nabout 0\n1\n2\n", "line 2"),
        ("n/a\n1\n2\n", "line 1.*blank"),
        ("0.5x\n1\n2\n", "line 1"),
        ("0\n1\nlost\n3\n", "line 3"),
        ("0,0\n1,30\n2,60\n", "one number or two"),
        ("1,100.0\n2,130.0\n", "one number or two"),
        ("10:00:05\n10:00:04\n", "line 2.*increase"),
        ("01/02/2021 23:59\n02/02/2021 00:01\n", "day or the month"),
        ("frame,exposure time\n0,1\n1,2\n", "heading 'time'"),
        ("", "one time for each frame"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    with pytest.raises(RecordingError, match=message):
        times_in(tmp_path, text)


@pytest.mark.parametrize("times", [[0, None, 2], [DATES[0], pd.NaT], np.ma.masked_equal([0, 1], 1)])
def test_a_missing_time_is_refused(times):
    with pytest.raises(RecordingError, match="not finite at entry 1"):
        load_times(times)


def test_times_follow_the_range(tmp_path):
    np.save(tmp_path / "t.npy", np.arange(12)[:, None] ** 2)
    assert opened(FRAMES, start=2, stop=4, times=tmp_path / "t.npy").times.tolist() == [4, 9]
    assert opened(FRAMES, start=2, stop=4, times=[1, 5]).times.tolist() == [1, 5]
    with pytest.raises(RecordingError, match=r"3 entries.*12 frames"):
        opened(FRAMES, times=[1, 2, 3])


@pytest.mark.parametrize(
    ("keys", "time", "vx", "x_um"),
    [
        ({}, [1, 2.5], 0.5, [0.75, 1]),
        ({"frame_interval": 2, "pixel_size": [5, 2]}, [4, 10], 0.5, [6, 8]),
        ({"times": 100 + 4 * np.arange(12), "frame_interval": 2}, [108, 120], 0.125, [0.75, 1]),
        ({"times": "none", "pixel_size": 3}, None, 0.5, [9, 12]),
    ],
)
def test_only_listed_times_change_the_unit_of_speed(tmp_path, keys, time, vx, x_um):
    metadata = {"axes": "TYX", "unit": "um", "finterval": 0.5}
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, imagej=True, resolution=(4, 4), metadata=metadata)
    table = in_recording_units(TRACK, opened(tmp_path / "a.tif", start=2, **keys)).to_dict("list")
    assert (table["frame"], table.get("time")) == ([2, 5], time)
    assert (table["vx"], table["x_um"]) == ([vx, vx], x_um)


@pytest.mark.parametrize("key", ["pixel_size", "frame_interval"])
@pytest.mark.parametrize("value", [0, -1, np.inf, "5um", True, [1, 2, 3], [1, None]])
def test_sizes_must_be_positive_numbers(key, value):
    with pytest.raises(ConfigError, match=key):
        opened(FRAMES, **{key: value})
