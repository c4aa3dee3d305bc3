import os
import subprocess
import sys
import threading
from pathlib import Path

import cv2
import pytest
import scipy.linalg  # noqa: F401 (so that its BLAS is among those watched)
import torch
from support import movies
from support.trainings import SMALL
from threadpoolctl import ThreadpoolController
from torch.overrides import TorchFunctionMode

import tbd_torch
from tbd_torch.cli.main import main
from tbd_torch.recordings.opening import open_recording
from tbd_torch.reports.animation import draw_animation
from tbd_torch.runtime import one_core

TASKS = Path("/proc/self/task")
SETTINGS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM")
BLAS = ThreadpoolController().select(user_api="blas")
FRAMES = movies.movie()[0][:3]
CALLS = {
    "track": lambda: tbd_torch.track(FRAMES, tbd_torch.make_tracker(*movies.KNOWN)),
    "calibrate": lambda: tbd_torch.calibrate(FRAMES[:2, :12, :12]),
    "train": lambda: tbd_torch.train(*SMALL, "train.steps=1"),
    "evaluate": lambda: main(["evaluate", "-o", "out", "evaluate.runs=1", "scenario.frames=2"]),
}


def counts():
    return (
        torch.get_num_threads(),
        cv2.getNumThreads(),
        max(pool.num_threads for pool in BLAS.lib_controllers),
    )


class Spy(TorchFunctionMode):
    """Notes the thread counts whenever torch makes more than a model's few numbers."""

    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        result = function(*arguments, **keywords or {})
        if isinstance(result, torch.Tensor) and result.numel() > 100:
            self.seen.add(counts())
        return result


@pytest.fixture(autouse=True)
def a_program_with_threads_of_its_own(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in SETTINGS:
        monkeypatch.delenv(name, raising=False)
    before = counts()
    torch.set_num_threads(2)
    cv2.setNumThreads(3)
    with BLAS.limit(limits=2):
        yield
    torch.set_num_threads(before[0])
    cv2.setNumThreads(before[1])


@pytest.mark.filterwarnings("ignore::tbd_torch.TbdWarning")
@pytest.mark.parametrize("name", CALLS)
def test_the_work_has_one_thread_and_the_caller_keeps_its_own(name):
    with Spy() as spy:
        CALLS[name]()
    assert spy.seen == {(1, 1, 1)}
    assert counts() == (2, 3, 2)


def test_the_caller_keeps_its_threads_after_an_error():
    with pytest.raises(tbd_torch.RecordingError):
        tbd_torch.track("absent.npy")
    assert counts() == (2, 3, 2)


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("OMP_NUM_THREADS=2", (2, 2, 2)),
        ("OPENCV_FOR_THREADS_NUM=3", (1, 3, 1)),
        ("OPENBLAS_NUM_THREADS=2", (1, 1, 2)),
    ],
)
def test_the_environment_is_honoured(setting, expected, monkeypatch):
    monkeypatch.setenv(*setting.split("="))
    with Spy() as spy:
        CALLS["track"]()
    assert spy.seen == {expected}


@pytest.mark.skipif(not TASKS.is_dir(), reason="threads are counted in /proc")
@pytest.mark.parametrize("channel", [None, 0])
def test_decoding_a_video_starts_no_threads(channel):
    table = tbd_torch.track(FRAMES, tbd_torch.make_tracker(*movies.KNOWN))
    draw_animation(FRAMES, table, Path("movie.mp4"))
    before = set(TASKS.iterdir())
    with open_recording("movie.mp4", channel=channel) as recording:
        assert len(recording.read(0, 3)) == 3
        assert set(TASKS.iterdir()) <= before


def test_the_program_sets_its_threads_before_torch_loads_and_collects_garbage_afterwards():
    program = """
import gc, os, sys
from tbd_torch.cli.main import main
assert main() == 0
import torch
print(torch.get_num_threads(), os.environ["OMP_NUM_THREADS"], gc.isenabled())
"""
    words = [sys.executable, "-c", program, "simulate", "-o", "out", "scenario.frames=1"]
    path = {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.check_output(words, env=os.environ | path).split()[-3:] == [
        b"1",
        b"1",
        b"True",
    ]


@pytest.mark.filterwarnings("ignore::tbd_torch.TbdWarning")
def test_a_second_thread_works_ahead_with_the_same_result_unless_one_is_asked_for(monkeypatch):
    truth, shape = movies.straight_paths(12), (12, 256, 256)
    frames, threads = 50 + movies.spots(truth, shape) + movies.noise(shape), set()

    class Watched:
        shape, dtype = frames.shape, frames.dtype

        def __getitem__(self, index):
            threads.add(threading.get_ident())
            return frames[index]

    def run():
        threads.clear()
        tracker = tbd_torch.make_tracker(*movies.KNOWN, "recording.background=spatial")
        return tbd_torch.track(Watched(), tracker), len(threads)

    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    ahead, count = run()
    assert count == 2 and len(ahead) > 20
    with one_core():
        assert run()[1] == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    alone, count = run()
    assert count == 1 and alone.equals(ahead)
