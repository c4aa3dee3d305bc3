import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support.trainings import SMALL

LOOPBACK = {
    "MASTER_ADDR": "127.0.0.1",
    "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
    "OMP_NUM_THREADS": "1",
}


def test_two_processes_stay_alike_when_one_has_no_objects_or_a_nan(tmp_path):
    script = Path(__file__).with_name("watched_process.py")
    overrides = [*SMALL, "train.truncation=6", "train.processes=2"]
    result = subprocess.run(
        [sys.executable, script, "train", "-o", "run", *overrides],
        cwd=tmp_path,
        env=os.environ | LOOPBACK,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    first, second = (json.loads((tmp_path / f"process_{k}.json").read_text()) for k in (0, 1))
    assert first["objects"][1] > 0 and second["objects"][1] == 0
    assert first["losses"][0] != second["losses"][0]
    assert first["values"] == second["values"]

    history = pd.read_csv(tmp_path / "run" / "metrics.csv")
    assert history["skipped"].tolist() == [0, 0, 0, 1, 0]
    assert (history["sensor.psf_sigma"].diff()[1:] != 0).tolist() == [True, True, False, True]
    assert history.iloc[-1][list(first["values"])].to_dict() == pytest.approx(first["values"])
    assert result.stdout.count("The best model") == result.stderr.count("was skipped") == 1
