"""The page as a user meets it, in headless Chromium."""

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select
from support import browser
from support.pages import picture_of, straight, write

from tbd_torch.reports import listing, page
from tbd_torch.reports.page import Facts, SelfCheck
from tbd_torch.tables.table import write_table

FIRST, SHAPE = 100, (40, 48, 64)
TABLE = pd.concat(
    [
        straight(3, range(100, 140), (10, 8), (0, 1), existence=0.9, intensity=1 / 3),
        straight(10, range(110, 130), (36, 50), (0, -0.25), existence=0.7, intensity=5.0),
        straight(21, range(105, 135), (24, 6), (0, 1.5), existence=0.6, intensity=1.0),
    ]
).assign(note='a, "b"\né' * 1000)  # Long, so that the browser reads the table in several pieces.
PEAKS = {3: 1.5, 10: 12, 21: 0}  # A faint object, a bright one, and a false track.


class Reader:
    def __init__(self, driver, folder):
        self.driver, self.folder = driver, folder

    def open(self, table=TABLE, facts=None, shape=SHAPE, anchor="", **options):
        residuals, (y, x) = np.random.default_rng(0).normal(size=shape), np.indices(shape[1:])
        for row in table.itertuples():
            spot = np.exp(-((y - row.y) ** 2 + (x - row.x) ** 2) / 2)
            residuals[row.frame - FIRST] += PEAKS.get(row.particle, 0) * spot
        path, raw = self.folder / "tracks.html", residuals + 100 * x
        write(path, table, residuals, facts, raw=raw, first_frame=FIRST, **options)
        self.driver.get(path.as_uri() + anchor)
        browser.wait_for_picture(self.driver)

    def __getitem__(self, name):
        return self.driver.find_element("id", name)

    def click(self, name):
        self[name].click()
        browser.wait_for_picture(self.driver)

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()
        browser.wait_for_picture(self.driver)

    def rows(self):
        return [line.split() for line in self["rows"].text.splitlines()]

    def pixels(self, name):
        url = self.driver.execute_script("return arguments[0].toDataURL()", self[name])
        return picture_of(url)[..., :3]

    def spot_and_ring(self):
        """The (y, x) on the screen of the whitest pixels, and of track 10's colour."""
        Select(self["trails"]).select_by_value("none")
        greys = self.pixels("screen")[..., 0]
        Select(self["trails"]).select_by_value("rings")
        is_ring = (self.pixels("screen") == (255, 159, 28)).all(axis=2)
        return np.argwhere(greys > 0.85 * greys.max()).mean(0), np.argwhere(is_ring).mean(0)

    def downloaded(self):
        path = self.folder / "tracks.kept.csv"
        browser.wait(self.driver, lambda: path.exists() and path.stat().st_size)
        return path.read_bytes()

    def csv_of(self, table, name="expected.csv"):
        write_table(table, self.folder / name)
        return self.folder / name


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    driver = browser.start(tmp_path_factory.mktemp("profile"))
    if driver is None:
        pytest.skip("The report's browser tests need chromium and chromedriver on PATH.")
    yield driver
    driver.quit()


@pytest.fixture
def reader(driver, tmp_path):
    behaviour = {"behavior": "allow", "downloadPath": str(tmp_path)}
    driver.execute_cdp_cmd("Browser.setDownloadBehavior", behaviour)
    yield Reader(driver, tmp_path)
    driver.execute_script("localStorage.clear()")
    # The page's policy forbids every request, so an attempt at one would be logged too.
    assert [entry for entry in driver.get_log("browser") if entry["level"] == "SEVERE"] == []


def test_the_table_gives_each_tracks_figures_and_sorts(reader):
    reader.open()
    bright, faint, false = reader.rows()
    assert faint[:4] + faint[5:] == ["3", "100", "40", "1", "0.90"]
    for row in (bright, faint, false):
        snr = PEAKS[int(row[0])] * np.sqrt(np.pi * int(row[2]))
        assert float(row[4]) == pytest.approx(snr, rel=0.15, abs=3)
    reader.click("sort-length")
    assert [row[0] for row in reader.rows()] == ["3", "21", "10"]
    reader.click("sort-length")
    assert [row[0] for row in reader.rows()] == ["10", "21", "3"]


def test_every_row_of_a_long_list_can_be_reached(reader):
    def scrolled_to_the_end():
        reader.driver.execute_script("document.getElementById('scroller').scrollTop = 1e6")
        return len(reader.driver.find_elements("css selector", "#rows tr")) == 250

    reader.open(pd.DataFrame({"frame": FIRST, "particle": range(100, 350), "y": 5.0, "x": 5.0}))
    assert browser.wait(reader.driver, scrolled_to_the_end)


def test_only_the_stack_on_a_real_track_shows_a_spot(reader):
    def middle(name):
        pixels = reader.pixels(name)
        return pixels[len(pixels) // 2, pixels.shape[1] // 2, 0]

    reader.open()
    reader.driver.find_elements("css selector", "#rows tr")[1].click()
    assert reader["chosen-name"].text == "Track 3"
    assert middle("on-track") > 220 and max(middle("off-track"), middle("single")) < 140
    for chart in ("path", "brightness"):
        assert (reader.pixels(chart) == (255, 92, 168)).all(axis=2).any()
    grain = np.abs(np.diff(reader.pixels("off-track").astype(int), axis=0)).mean()
    reader.click("smooth")
    assert np.abs(np.diff(reader.pixels("off-track").astype(int), axis=0)).mean() < 0.7 * grain
    assert middle("on-track") > 220
    reader.click("smooth")
    reader.press(Keys.DOWN)
    assert reader["chosen-name"].text == "Track 21" and middle("on-track") < 160


def test_the_ring_stays_on_the_object_as_frames_pass_and_the_view_zooms(reader):
    reader.open()
    spot, ring = reader.spot_and_ring()
    assert np.abs(spot - ring).max() < 6
    reader["slider"].send_keys(Keys.LEFT * 8)
    browser.wait_for_picture(reader.driver)
    earlier, ring = reader.spot_and_ring()
    assert reader["frame-number"].text == "frame 112"
    assert np.abs(earlier - ring).max() < 6 and earlier[1] > spot[1] + 15
    reader.click("zoom-in")
    middle = np.array(reader.pixels("screen").shape[:2]) / 2
    assert np.abs(reader.spot_and_ring() - middle).max() < 10
    ActionChains(reader.driver).drag_and_drop_by_offset(reader["screen"], 60, -40).perform()
    assert np.abs(reader.spot_and_ring() - middle - (-40, 60)).max() < 10


def test_the_raw_view_has_the_scenery_and_the_film_plays(reader):
    def slope():
        pixels = reader.pixels("screen").mean(axis=(0, 2))
        return pixels[-150:-50].mean() - pixels[50:150].mean()

    reader.open()
    assert abs(slope()) < 10
    reader.click("view-raw")
    assert slope() > 100
    reader.click("play")
    browser.wait(reader.driver, lambda: reader["frame-number"].text != "frame 120")
    assert reader["play"].text == "Pause"


def test_a_click_on_a_ring_chooses_its_track(reader):
    reader.open(anchor="#track=3")
    assert reader["chosen-name"].text == "Track 3"
    y, x = reader.spot_and_ring()[0] - np.array(reader.pixels("screen").shape[:2]) / 2
    ActionChains(reader.driver).move_to_element_with_offset(
        reader["screen"], x, y
    ).click().perform()
    assert reader["chosen-name"].text == "Track 10"


def test_a_trail_does_not_cross_the_frame_where_an_axis_wraps(reader):
    table = straight(10, range(100, 140), (40, 30), (0.4, 0))
    reader.open(table.assign(y=table.y % 48), wrap=(True, False))
    is_coloured = (np.ptp(reader.pixels("screen"), axis=2) > 80).any(axis=1)
    top, middle, bottom = (third.any() for third in np.array_split(is_coloured, 3))
    assert top and bottom and not middle


def test_frames_of_one_row_are_shown_with_time_running_down(reader):
    reader.open(straight(10, range(100, 140), (0, 10), (0, 1)), shape=(40, 1, 64))
    Select(reader["trails"]).select_by_value("none")
    pixels = reader.pixels("screen")[..., 0]
    assert [pixels[row].argmax() * 64 / pixels.shape[1] for row in (3, -3)] == pytest.approx(
        [10, 49], abs=1
    )


def test_the_download_is_the_table_less_the_rejected_tracks_even_after_a_reload(reader):
    reader.open()
    reader.click("reject")
    reader.press(Keys.DOWN, "r", "k")
    reader.driver.find_element("css selector", "[aria-label='Keep track 21']").click()
    reader.driver.refresh()
    assert reader["tally"].text == "1 of 3 tracks kept"
    reader.click("download")
    assert reader.downloaded() == reader.csv_of(TABLE[TABLE.particle == 3]).read_bytes()


def test_single_precision_positions_download_too(reader):
    table = TABLE.assign(x=np.float32(TABLE.x + 1 / 3))
    reader.open(table)
    reader.click("download")
    assert reader.downloaded() == reader.csv_of(table).read_bytes()


def test_tracks_that_are_not_listed_stay_in_the_download(reader, monkeypatch):
    monkeypatch.setattr(listing, "MOST_TRACKS", 2)
    monkeypatch.setattr(listing, "MOST_POINTS", 20)
    reader.open()
    assert [row[0] for row in reader.rows()] == ["10", "3"]
    reader.click("reject")
    assert reader["tally"].text == "2 of 3 tracks kept, with 1 not listed"
    reader.click("download")
    assert reader.downloaded() == reader.csv_of(TABLE[TABLE.particle != 10]).read_bytes()


def test_a_table_too_large_for_the_page_is_filtered_from_its_own_file_only(reader, monkeypatch):
    monkeypatch.setattr(page, "TABLE_BYTES", 100)
    reader.open()
    assert "too large" in reader["download-status"].text
    reader.click("reject")
    for other in (TABLE[1:], TABLE.assign(x=TABLE.x + 0.01)):
        reader.driver.execute_script("document.getElementById('download-status').textContent = ''")
        reader["table-file"].send_keys(str(reader.csv_of(other, "other.csv")))
        browser.wait(reader.driver, lambda: "Nothing was saved" in reader["download-status"].text)
    reader["table-file"].send_keys(str(reader.csv_of(TABLE, "tracks.csv")))
    assert reader.downloaded() == reader.csv_of(TABLE[TABLE.particle != 10]).read_bytes()


def test_every_fact_is_shown_and_stays_text(reader):
    text = '</script><!-- <b id="bold">&amp; $script ${x} "é" \\n'
    check = SelfCheck(310, 1.4, 0.25, [f"check {text}"])
    facts = Facts(text + "\udce9", check, [text, "twice", "twice"], f"a: {text}", f"run {text}")
    reader.open(facts=facts, offsets=np.outer(np.arange(40), (0, 2)))
    reader.driver.find_element("tag name", "summary").click()
    expected = {
        "title": text + "\ufffd",
        "sentences": f"check {text}",
        "warnings": f"{text}\ntwice (2 times)",
        "model": facts.model,
        "command": facts.command,
        "sensitivity": "1.4",
        "false-tracks": "0.25",
    }
    assert {name: reader[name].text for name in expected} == expected
    assert "78 pixels in x and 0 pixels in y" in reader["camera-summary"].text
    assert not reader.driver.find_elements("id", "bold")


def test_doubts_come_first_and_tracks_are_sorted_by_confidence_beside_those_left_out(reader):
    table = TABLE.assign(confidence=TABLE.particle.map({3: 0.99, 10: 0.6, 21: 0.8}))
    star = straight(0, range(103, 110), (5, 9), (0, 0), confidence=0.2, rival="fixed in the scene")
    reader.open(table, Facts("a", doubts=["Most tracks keep still."], left_out=star))
    assert [(row[0], row[5]) for row in reader.rows()] == [
        ("3", "0.99"),
        ("21", "0.80"),
        ("10", "0.60"),
    ]
    assert reader["doubts"].text == "Most tracks keep still."
    assert reader["doubts"].location["y"] < reader["screen"].location["y"]
    assert reader["left-out"].text == "fixed in the scene 0.20 103 to 109 5 9"


@pytest.mark.parametrize(
    ("facts", "why", "limit"),
    [
        (Facts("a", SelfCheck(310, 1.4), why_empty="All is masked."), "masked", "self-check"),
        (Facts("a"), "Nothing stood out", "not known"),
    ],
)
def test_an_empty_result_says_why_and_what_would_have_been_found(reader, facts, why, limit):
    reader.open(TABLE[:0], facts)
    assert why in reader["why-empty"].text and limit in reader["would-find"].text
    assert not reader["download"].is_displayed()
