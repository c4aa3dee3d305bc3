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
# Blocks fenced as `sh` are too slow to run here, or need a cluster.
EXAMPLE = re.compile(r"^```(python|bash)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::tbd_torch.TbdWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(text(p))], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth, shape = movies.straight_paths(40), (40, 32, 40)
    frames = 500 + 10 * (movies.spots(truth, shape) + movies.noise(shape))
    tifffile.imwrite("movie.tif", frames.astype(np.uint16), metadata={"axes": "TYX"})
    for name in ("truth.csv", "tracks.csv"):
        truth.to_csv(name, index=False)
    names = {}
    for language, code in EXAMPLE.findall(text(page)):
        if language == "python":
            exec(code, names)
            continue
        for line in code.splitlines():
            program, *words = shlex.split(line, comments=True)
            assert (program, main(words)) == ("tbd-torch", 0), line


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
