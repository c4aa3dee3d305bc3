import importlib
from pathlib import Path

import pandas as pd
import pytest


def test_the_quick_comparison_ranks_the_trackers(tmp_path, monkeypatch):
    pytest.importorskip("trackpy")
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2])
    monkeypatch.setattr("experiments.common.CHECKOUT", tmp_path)
    monkeypatch.setattr("sys.argv", ["letter", "--quick"])
    letter = importlib.import_module("experiments.letter")
    monkeypatch.setattr(letter, "COMPARED", letter.COMPARED[:1])  # the wide PSF is the slow one
    letter.main()

    folder = tmp_path / "runs" / "letter"
    means = pd.read_csv(folder / "means.csv")
    compared = means.query("layout == 'letter' and intensity == 60 and psf_variance >= 0.5")
    gospa = compared.groupby("tracker")["gospa"].mean()
    assert set(gospa.index) == set(letter.CONTENDERS)
    assert gospa["default, lag 10"] < gospa["default"] < gospa["BP, L = 1"] < gospa["MB"]
    assert {path.name for path in folder.glob("*.png")} == {"comparison.png", "sweeps.png"}
