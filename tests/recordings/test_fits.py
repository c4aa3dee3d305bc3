"""FITS: series of extensions, pixel tables, dates and sky positions."""

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from support.recordings import FRAMES, SECONDS, opened

from tbd_torch.errors import RecordingError, TbdWarning
from tbd_torch.recordings.units import in_recording_units

DATES = pd.Timestamp("2021-03-27T23:58:00") + pd.to_timedelta(SECONDS, "s")
MJD = 59301 + (SECONDS - 120) / 86400
TRACK = pd.DataFrame({"frame": range(12), "y": 3.0, "x": np.arange(12) / 2, "vy": 0.0, "vx": 0.5})


def write_exposures(folder, cards, order=range(12)):
    for name, k in enumerate(order):
        fits.writeto(folder / f"{name}.fits", FRAMES[k], fits.Header(cards(k)))
    return folder


def sky(ra=10.0, kinds=("RA---TAN", "DEC--TAN"), dec=0.0):
    """One arcsecond a pixel, with east to the left, about the pixel (y, x) = (3, 0)."""
    cards = {"CTYPE1": kinds[0], "CTYPE2": kinds[1], "CRVAL1": ra, "CRVAL2": dec}
    return cards | {"CRPIX1": 1, "CRPIX2": 4, "CDELT1": -1 / 3600, "CDELT2": 1 / 3600}


@pytest.mark.parametrize(
    "cards",
    [
        lambda k: {"DATE-OBS": DATES[k].isoformat()},
        lambda k: {"DATE-OBS": f"{DATES[k]}.000Z"},
        lambda k: {"DATE-OBS": str(DATES[k].date()), "TIME-OBS": str(DATES[k].time())},
        lambda k: {"DATE-OBS": str(DATES[k].date()), "UT": str(DATES[k].time())},
        lambda k: {"DATE-OBS": "2021-03-27", "MJD-OBS": MJD[k]},
        lambda k: {"JD": MJD[k] + 2400000.5},
        lambda k: {"MJD-AVG": MJD[k] + 10 / 86400, "MJD-OBS": MJD[k]},
    ],
)
def test_dates_give_seconds_and_the_middle_of_the_exposure(tmp_path, cards):
    recording = opened(write_exposures(tmp_path, lambda k: cards(k) | {"EXPTIME": 20}))
    table = in_recording_units(TRACK, recording)
    assert_allclose(table["time"], SECONDS, atol=1e-3)
    assert_allclose(table["mjd"], MJD + 10 / 86400, rtol=0, atol=1e-8)
    assert_allclose(recording.intervals(1, 12), np.diff(SECONDS) / 30, atol=1e-4)
    assert (table["vx"] == 0.5).all()
    assert "Took the frame times" in recording.said


def test_times_of_day_pass_midnight(tmp_path):
    recording = opened(write_exposures(tmp_path, lambda k: {"TIME-OBS": str(DATES[k].time())}))
    assert_allclose(recording.times, SECONDS)
    assert recording.mjd is None


def test_dates_in_whole_seconds_do_not_make_an_even_series_uneven(tmp_path):
    write_exposures(tmp_path, lambda k: {"DATE-OBS": f"2021-03-27T23:00:{int(2.5 * k):02}"})
    assert opened(tmp_path).intervals(0, 12).tolist() == [1] * 12


def test_times_prevail_over_names_unless_the_user_decides(tmp_path):
    order = np.roll(np.arange(12), 3)
    write_exposures(tmp_path, lambda k: {"MJD-OBS": MJD[k]}, order)
    recording = opened(tmp_path, start=2)
    assert_array_equal(recording.frames, FRAMES[2:])
    assert_allclose(recording.times, SECONDS[2:], atol=1e-3)
    assert "disagree on the order: 3.fits was taken before 2.fits" in recording.said
    listed = [tmp_path / f"{name}.fits" for name in range(12)]
    for kept in opened(listed), opened(tmp_path, times="none"), opened(tmp_path, times=SECONDS):
        assert_array_equal(kept.frames, FRAMES[order])
        assert "disagree" in kept.said and kept.mjd is None


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        (lambda k: {"DATE-OBS": DATES[k // 2].isoformat()}, "frame 1 is missing, repeated"),
        (lambda k: {"MJD-OBS": MJD[k]} if k != 4 else {}, "4.fits states none"),
        (lambda k: {"DATE-OBS": "at 8:15"}, "is no date"),
    ],
)
def test_faulty_dates_are_named_and_not_used(tmp_path, cards, message):
    recording = opened(write_exposures(tmp_path, cards))
    assert recording.times is None and recording.mjd is None
    assert message in recording.said


@pytest.mark.parametrize("key", ["IMAGETYP", "OBSTYPE"])
def test_calibration_frames_are_left_out(tmp_path, key):
    write_exposures(tmp_path, lambda k: {key: "OBJECT"})
    fits.writeto(tmp_path / "0a.fits", np.ones((3, 3)), fits.Header({key: "Master Flat"}))
    fits.writeto(tmp_path / "99.fits", FRAMES[0], fits.Header({key: "zero"}))
    recording = opened(tmp_path)
    assert_array_equal(recording.frames, FRAMES)
    assert "(1 flat, 1 bias)" in recording.said


@pytest.mark.parametrize("name", [lambda k: None, lambda k: "SCI", lambda k: f"FRAME{k}"])
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize("starts_in_primary", [False, True])
def test_a_frame_in_each_extension(tmp_path, name, kind, starts_in_primary):
    hdus = [kind(FRAMES[k], fits.Header({"MJD-OBS": MJD[k]}), name(k)) for k in range(12)]
    first = fits.PrimaryHDU(FRAMES[0] if starts_in_primary else None)
    first.header["DATE-OBS"] = DATES[0].isoformat()
    fits.HDUList([first, *hdus[starts_in_primary:]]).writeto(tmp_path / "a.fits")
    recording = opened(tmp_path / "a.fits")
    assert_array_equal(recording.frames, FRAMES)
    assert_allclose(recording.times, SECONDS, atol=1e-3)


def test_extensions_that_are_no_series_must_be_chosen(tmp_path):
    pairs = [fits.ImageHDU(f // n, name=name) for f in FRAMES for n, name in [(1, "SCI"), (9, "E")]]
    fits.HDUList([fits.PrimaryHDU(), *pairs]).writeto(tmp_path / "a.fits")
    assert_array_equal(opened(tmp_path / "a.fits", dataset="SCI").frames, FRAMES)
    chips = [fits.ImageHDU(FRAMES[k], fits.Header({"CCDNUM": k})) for k in range(4)]
    fits.HDUList([fits.PrimaryHDU(), *chips]).writeto(tmp_path / "b.fits")
    for name in ("a.fits", "b.fits"):
        with pytest.raises(RecordingError, match=r"recording\.dataset"):
            opened(tmp_path / name)


@pytest.mark.parametrize("has_own_wcs", [False, True])
def test_a_pixel_table(tmp_path, has_own_wcs):
    days = np.where(np.arange(12) == 2, np.nan, MJD - 56999.5)
    columns = [
        fits.Column("TIME", "D", "BJD - 2457000, days", array=days),
        fits.Column("RAW_CNTS", "63I", bzero=2**15, dim="(9,7)", array=FRAMES + 1),
        fits.Column("FLUX", "63E", dim="(9,7)", array=FRAMES),
    ]
    table = fits.BinTableHDU.from_columns(columns, name="PIXELS")
    short = {"CTYPE": "CTYP", "CRVAL": "CRVL", "CRPIX": "CRPX", "CDELT": "CDLT"}
    if has_own_wcs:
        table.header.update({f"{key[-1]}{short[key[:-1]]}3": v for key, v in sky().items()})
    aperture = fits.ImageHDU(FRAMES[0], fits.Header({} if has_own_wcs else sky()), "APERTURE")
    fits.HDUList([fits.PrimaryHDU(), table, aperture]).writeto(tmp_path / "a.fits")
    recording = opened(tmp_path / "a.fits")
    assert_array_equal(recording.frames, FRAMES)
    result = in_recording_units(TRACK, recording)
    assert_allclose(result["mjd"], MJD, rtol=0, atol=1e-8)
    assert_allclose(result["ra"], 10 - TRACK["x"] / 3600, rtol=0, atol=1e-8)
    assert_array_equal(opened(tmp_path / "a.fits", dataset="RAW_CNTS").frames, FRAMES + 1)


@pytest.mark.parametrize(
    "column",
    [
        fits.Column("TIME", "J", "ms", array=SECONDS * 1000),
        fits.Column("mjd", "D", array=MJD),
        fits.Column("DATE-OBS", "19A", array=[date.isoformat() for date in DATES]),
    ],
)
def test_a_cube_takes_its_times_from_a_table(tmp_path, column):
    table = fits.BinTableHDU.from_columns([column])
    fits.HDUList([fits.PrimaryHDU(FRAMES), table]).writeto(tmp_path / "a.fits")
    assert_allclose(opened(tmp_path / "a.fits").times, SECONDS, atol=1e-3)


def test_a_cube_with_a_time_axis_and_distortion(tmp_path):
    distortion = {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 0.01}
    time = {"CTYPE3": "TIME", "CDELT3": 2, "CUNIT3": "min", "MJD-OBS": 59000.0, "EXPTIME": 60}
    header = fits.Header(sky(kinds=("RA---TAN-SIP", "DEC--TAN-SIP")) | distortion | time)
    fits.writeto(tmp_path / "a.fits", FRAMES, header)
    table = in_recording_units(TRACK, opened(tmp_path / "a.fits"))
    assert_allclose(table["mjd"], 59000 + (30 + 120 * np.arange(12)) / 86400, rtol=0, atol=1e-8)
    assert_allclose((10 - table["ra"]) * 3600, TRACK["x"] + 0.01 * TRACK["x"] ** 2, atol=1e-5)


def test_each_frame_has_its_own_sky(tmp_path):
    def cards(k):
        return {3: {}, 4: sky(kinds=("RA---BAD", "DEC--BAD"))}.get(k, sky(k / 7200 + 10))

    recording = opened(write_exposures(tmp_path, cards))
    with pytest.warns(TbdWarning, match="WCS is faulty"):
        table = in_recording_units(TRACK, recording)
    assert_allclose(
        table["ra"], np.where(table["frame"].isin([3, 4]), np.nan, 10), atol=1e-8, rtol=0
    )
    assert {"ra", "dec"} < set(in_recording_units(TRACK[:0], recording))


def test_galactic_coordinates_become_equatorial(tmp_path):
    header = WCS(fits.Header(sky(0, ("GLON-TAN", "GLAT-TAN")))).to_header()
    fits.writeto(tmp_path / "a.fits", FRAMES, header)
    table = in_recording_units(TRACK, opened(tmp_path / "a.fits"))
    assert_allclose(table.loc[0, ["ra", "dec"]], [266.40499, -28.93617], atol=1e-4)


OBLIQUITY = 23.439279


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        (sky(90, ("ELON-TAN", "ELAT-TAN")), (90, OBLIQUITY)),
        (sky(90, ("ELON-TAN", "ELAT-TAN")) | {"RADESYS": "FK5", "EQUINOX": 2000}, (90, OBLIQUITY)),
        (sky(0, ("ELAT-TAN", "ELON-TAN"), 90), (90, OBLIQUITY)),
        # The equinox of 1950, seen from that of 2000.
        (sky(0, ("ELON-TAN", "ELAT-TAN")) | {"EQUINOX": 1950}, (0.6406, 0.2784)),
        (sky(0) | {"EQUINOX": 1950}, (0.6407, 0.2784)),
        (sky(0) | {"EQUINOX": 1950, "RADECSYS": "FK5"}, (0.6405, 0.2784)),
        (sky(0, ("GLON-TAN", "GLAT-TAN")), (266.4050, -28.9362)),
        (sky(0, ("SLON-TAN", "SLAT-TAN")), (42.3100, 59.5283)),
    ],
)
def test_each_frame_of_reference_is_converted(tmp_path, cards, expected):
    table = in_recording_units(TRACK, opened(write_exposures(tmp_path, lambda k: cards)))
    assert_allclose(table.loc[0, ["ra", "dec"]].to_numpy(float), expected, atol=3e-4, rtol=0)


@pytest.mark.parametrize(
    "cards",
    [
        sky() | {"RADESYS": "GAPPT"},
        *(sky(10, (f"{x}-TAN", f"{y}-TAN")) for x, y in [("HPLN", "HPLT"), ("HLON", "HLAT")]),
    ],
)
def test_any_other_frame_gives_no_columns_and_a_warning(tmp_path, cards):
    recording = opened(write_exposures(tmp_path, lambda k: cards))
    with pytest.warns(TbdWarning, match="ra and dec are left out.*frame of reference"):
        assert not {"ra", "dec"} & set(in_recording_units(TRACK, recording))


def header_of(cards):
    header = fits.Header()
    header.update(cards)
    return header


@pytest.mark.parametrize(
    "cards",
    [
        lambda k: {"MJD-OBS": MJD[k], "TIMEUNIT": "d", "XPOSURE": 20 / 86400},
        lambda k: {"MJD-OBS": MJD[k], "TIMEUNIT": "min", "EXPOSURE": 1 / 3},
        lambda k: {"MJD-OBS": MJD[k], "TIMEUNIT": "d", "EXPTIME": 20},
        lambda k: {"MJD-OBS": MJD[k], "TIMEUNIT": "d", "EXPOSURE": (20, "[s] on target")},
        lambda k: {"MJD-OBS": MJD[k], "EXPTIME": (20_000, "[ms]")},
        lambda k: {"MJD-BEG": MJD[k], "MJD-END": MJD[k] + 20 / 86400},
        lambda k: {"MJD-END": MJD[k] + 20 / 86400, "XPOSURE": 20},
        lambda k: {"MJD-OBS": MJD[k], "XPOSURE": 20, "TIMEOFFS": 99},
        lambda k: {
            "MJDREF": 59301,
            "TSTART": SECONDS[k],
            "TSTOP": SECONDS[k] + 20,
            "TIMEZERO": -120,
        },
    ],
)
def test_an_exposure_is_read_in_its_own_unit(tmp_path, cards):
    for k, frame in enumerate(FRAMES):
        fits.writeto(tmp_path / f"{k}.fits", frame, header_of(cards(k)))
    assert_allclose(opened(tmp_path).mjd, MJD + 10 / 86400, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("column", "cards"),
    [
        ({}, {"MJDREF": 59301, "TIMEOFFS": -120}),
        ({}, {"MJDREF": 59301, "TIMEZERO": -120}),
        ({}, {"MJDREFI": 59301, "MJDREFF": 0.0, "TIMEZERI": -121, "TIMEZERF": 1.0}),
        ({}, {"MJDREF": 59301, "TIMEOFFS": -2, "TIMEUNIT": "min"}),
        ({}, {"MJDREF": 59301, "TIMEOFFS": -3, "TIMEUNIT": "min", "TIMEPIXR": 0, "TIMEDEL": 2}),
        ({}, {"DATEREF": "2021-03-27T23:58:00"}),
        ({"array": SECONDS / 31557600, "unit": "a"}, {"MJDREF": MJD[0]}),
        (
            {"format": "2D", "array": np.column_stack([SECONDS - 0.25, 0 * SECONDS + 0.25])},
            {"MJDREF": MJD[0]},
        ),
        (
            {
                "array": 2 * SECONDS + 1,
                "coord_inc": 0.5,
                "coord_ref_point": 1,
                "coord_ref_value": -120,
            },
            {"MJDREF": 59301},
        ),
    ],
)
def test_a_tables_times_count_from_its_reference_and_offset(tmp_path, column, cards):
    time = fits.Column(**{"name": "TIME", "format": "D", "unit": "s", "array": SECONDS} | column)
    table = fits.BinTableHDU.from_columns([time], header_of(cards))
    fits.HDUList([fits.PrimaryHDU(FRAMES), table]).writeto(tmp_path / "cube.fits")
    assert_allclose(opened(tmp_path / "cube.fits").mjd, MJD, rtol=0, atol=1e-8)


def test_a_time_axis_that_is_not_linear_is_not_taken_for_one(tmp_path):
    fits.writeto(tmp_path / "cube.fits", FRAMES, header_of({"CTYPE3": "UTC--LOG", "CDELT3": 2.0}))
    recording = opened(tmp_path / "cube.fits")
    assert recording.times is None and "not linear" in recording.said
