import re

import numpy as np
from support.trainings import SMALL

from tbd_torch import load_tracker, read_table, score
from tbd_torch.cli.main import main


def test_the_demo_tracks_better_after_training(tmp_path, capsys):
    longer = ["train.steps=16", "train.validate_every=8", "train.validation_size=8"]
    assert main(["demo", "-o", str(tmp_path), *SMALL, *longer]) == 0
    printed = capsys.readouterr().out
    before, after = map(float, re.search(r"(\S+) before training, (\S+) after", printed).groups())
    assert after < 0.75 * before
    for picture in ("demo.png", "curves.png"):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
    assert np.load(tmp_path / "frames.npy").shape == (6, 16, 16)
    assert score(read_table(tmp_path / "tracks.csv"), read_table(tmp_path / "truth.csv")).f1 > 0.7
    assert load_tracker(tmp_path / "model.yaml").sensor.noise_variance.value < 2


def test_an_output_that_cannot_be_written_is_found_before_training(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["demo", "-o", str(tmp_path / "file")]) == 2
    printed = capsys.readouterr()
    assert "Cannot write" in printed.err and not printed.out
