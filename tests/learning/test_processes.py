import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
from support.trainings import SMALL

from tbd_torch import ConfigError, TbdWarning
from tbd_torch.cli.main import main
from tbd_torch.workflows.training.processes import Place, _free_port, find_place, trainer_options

LOOPBACK = {
    "MASTER_ADDR": "127.0.0.1",
    "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
    "OMP_NUM_THREADS": "1",
}
ONE_TASK = "SLURM_NTASKS=1 SLURM_NNODES=1 SLURM_PROCID=0 SLURM_LOCALID=0 SLURM_NODEID=0"
TORCHRUN = "WORLD_SIZE=4 LOCAL_WORLD_SIZE=2 RANK=3 LOCAL_RANK=1 MASTER_ADDR=a MASTER_PORT=7"


@pytest.fixture
def environment(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def set_to(words):
        for word in words.split():
            monkeypatch.setenv(*word.split("="))

    return set_to


def test_slurm_tasks_stay_alike_through_no_objects_and_a_nan_and_stop_together(tmp_path):
    script = Path(__file__).with_name("watched_process.py")
    overrides = [*SMALL, "train.truncation=6", "train.processes=2", "train.steps=8"]
    slurm = {"SLURM_NTASKS": "2", "SLURM_NNODES": "1", "MASTER_PORT": str(_free_port())}
    tasks = [
        subprocess.Popen(
            [sys.executable, script, "train", "-o", "run", *overrides],
            cwd=tmp_path,
            env=os.environ | LOOPBACK | slurm | {"SLURM_PROCID": rank, "SLURM_LOCALID": rank},
            stderr=subprocess.PIPE,
            text=True,
        )
        for rank in "01"
    ]
    try:
        said = "".join(task.communicate(timeout=300)[1] for task in tasks)
    finally:
        for task in tasks:
            task.kill()
    assert [task.returncode for task in tasks] == [130, 130], said
    assert said.count("is saved") == said.count("Step 4 is saved") == said.count("was skipped") == 1
    assert "Traceback" not in said

    first, second = (json.loads((tmp_path / f"process_{k}.json").read_text()) for k in (0, 1))
    assert first["objects"][1] > 0 and second["objects"][1] == 0
    assert first["losses"][0] != second["losses"][0]
    assert len(first["losses"]) == 5
    assert first["values"] == second["values"]
    history = pd.read_csv(tmp_path / "run" / "metrics.csv")
    assert history["skipped"].tolist() == [0, 0, 0, 1, 0]
    assert (history["sensor.psf_sigma"].diff()[1:] != 0).tolist() == [True, True, False, True]


def test_a_sweeps_job_in_one_slurm_task_starts_its_second_process(environment):
    environment(f"{ONE_TASK} GLOO_SOCKET_IFNAME={LOOPBACK['GLOO_SOCKET_IFNAME']}")
    before = dict(os.environ)
    assert main(["train", "-m", "-o", "out", *SMALL, "train.processes=2,1"]) == 0
    two, one = (pd.read_csv(f"out/{job}/metrics.csv") for job in (0, 1))
    # The first process sees the same batch in both. Only a second one's gradient can differ.
    assert two["loss"][1] == one["loss"][1] and two["loss"][4] != one["loss"][4]
    assert dict(os.environ) == before and not torch.distributed.is_initialized()


@pytest.mark.parametrize(
    ("words", "asked", "rank", "starts_others"),
    [
        (f"{ONE_TASK} SLURM_NTASKS=2 SLURM_NNODES=2 {TORCHRUN}", (2, 2), 3, False),
        ("SLURM_NTASKS=2 SLURM_NNODES=2 SLURM_NODEID=1", (4, 2), 4, True),
        ("SLURM_NTASKS=8 SLURM_NNODES=2 SLURM_NODEID=1 SLURM_LOCALID=2", (4, 2), 6, False),
        ("SLURM_NTASKS=8 SLURM_JOB_NAME=bash", (2, 1), 0, True),
        ("NODE_RANK=1 MASTER_ADDR=a MASTER_PORT=7", (2, 2), 2, True),
    ],
)
def test_a_process_finds_its_place(words, asked, rank, starts_others, environment):
    environment(words)
    place = find_place(*asked)
    assert (place.rank, place.starts_others) == (rank, starts_others)


@pytest.mark.parametrize(
    ("words", "overrides", "message"),
    [
        ("SLURM_NTASKS=3 SLURM_NNODES=1", "train.processes=2", "3 tasks on 1 nodes"),
        ("SLURM_NTASKS=2 SLURM_NNODES=2", "train.processes=2", "--nodes=1"),
        (ONE_TASK, "train.nodes=2", "--nodes=2"),
        ("SLURM_NTASKS=4 SLURM_STEP_TASKS_PER_NODE=3,1", "train.processes=2 train.nodes=2", "srun"),
        (TORCHRUN, "", "Set train.processes=2 train.nodes=2"),
        ("", "train.nodes=2", "NODE_RANK is not set"),
    ],
)
def test_a_mismatch_gets_one_line(words, overrides, message, environment, capsys):
    environment(words)
    assert main(["train", "-o", "run", *overrides.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not Path("run").exists()


def test_tasks_that_each_train_alone_are_told_so(environment):
    environment("SLURM_NTASKS=4")
    with pytest.warns(TbdWarning, match="each trains alone"):
        assert find_place(1, 1).size == 1


def test_processes_take_the_gpus_from_the_device_on(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    assert trainer_options(Place(2), torch.device("cuda:2"))["devices"] == [2, 3]
    with pytest.raises(ConfigError, match=r"needs the GPUs \[3, 4\]"):
        trainer_options(Place(2), torch.device("cuda:3"))
