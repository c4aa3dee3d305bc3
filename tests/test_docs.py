import os
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from support import movies

import tbd_torch
from tbd_torch.cli.main import main
from tbd_torch.configuration.compose import known_keys

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WALKTHROUGHS = {
    name: ROOT / "docs" / f"{name}.md" for name in ("radar", "thermal", "telescope", "microscope")
}
# Blocks fenced as `sh` are too slow to run here, or need a cluster.
EXAMPLE = re.compile(r"^```(python|bash)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def text(page):
    return page.read_text(encoding="utf-8")


def run_examples(page):
    """The names that the page's Python leaves behind."""
    names = {}
    for language, code in EXAMPLE.findall(text(page)):
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *words = shlex.split(line, comments=True)
            assert (program, main(words)) == ("tbd-torch", 0), line
    return names


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def public_data(request, elsewhere):
    """As data/, where `make data` has fetched them."""
    fetched = ROOT / os.environ.get("TBD_TORCH_DATA", "data")
    is_whole = (fetched / "colloids" / "bulk_water_crop.tif").exists() and (
        fetched / "thermal" / "labels.csv"
    ).exists()
    Path("data").symlink_to(fetched if is_whole else request.getfixturevalue("shared_data"))


@pytest.mark.filterwarnings("ignore::tbd_torch.TbdWarning")
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if EXAMPLE.search(text(p)) and p not in WALKTHROUGHS.values()],
    ids=lambda page: page.name,
)
def test_the_examples_run(page):
    truth, shape = movies.straight_paths(40), (40, 32, 40)
    frames = 500 + 10 * (movies.spots(truth, shape) + movies.noise(shape))
    tifffile.imwrite("movie.tif", frames.astype(np.uint16), metadata={"axes": "TYX"})
    for name in ("truth.csv", "tracks.csv"):
        truth.to_csv(name, index=False)
    run_examples(page)


def test_the_radar_walkthrough_finds_each_target_at_its_doppler():
    tracks = run_examples(WALKTHROUGHS["radar"])["tracks"]
    dopplers = tracks.groupby("particle")["y"].median() - 16
    assert sorted(dopplers) == pytest.approx([-6.6, 3.5, 9.3], abs=0.3)


def test_the_telescope_walkthrough_finds_both_rates():
    names = run_examples(WALKTHROUGHS["telescope"])
    assert names["tracks"]["particle"].nunique() == 2
    assert sorted(names["rates"]) == pytest.approx([25.6, 36.0], rel=0.1)


def test_the_thermal_walkthrough_follows_the_bird(public_data):
    assert run_examples(WALKTHROUGHS["thermal"])["result"].f1 > 0.9


def test_the_microscope_walkthrough_agrees_with_stokes_and_einstein(public_data):
    assert run_examples(WALKTHROUGHS["microscope"])["diffusion"] == pytest.approx(0.43, rel=0.15)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_public_name_is_in_the_reference():
    listed = set(re.findall(r"`(\w+)[`(]", text(ROOT / "docs" / "reference.md")))
    assert set(tbd_torch.__all__) - listed == set()
    assert all(getattr(tbd_torch, name) for name in tbd_torch.__all__)


def test_the_manual_has_every_key_and_no_other():
    sections = "tracker|sensor|motion|birth|smoothing|recording|scenario|train|evaluate"
    found = {key for p in PAGES for key in re.findall(rf"`((?:{sections})\.[\w.]*\w)[`=]", text(p))}
    keys = {key for key in known_keys() if "." in key and not key.endswith(".name")}
    assert found == keys
