"""Compiled kernels give the eager answers, and so does a machine with no C++ compiler."""

import importlib
import os
import shutil
import sys
import warnings
from types import SimpleNamespace

import pytest
import torch
from numpy.testing import assert_allclose
from support.cases import tracker_for
from support.internals import forget_compiling

from tbd_torch import Scenario, TbdWarning, simulate
from tbd_torch.inference.stream import run_batch

FRAMES = simulate(Scenario(frames=3, layout="persistent", intensity=100), seed=1).frames[None]


def run(compile):
    tracker = tracker_for("tracker=paper", "tracker.particles=100", f"tracker.compile={compile}")
    return run_batch(tracker, FRAMES, 0)


@pytest.fixture(autouse=True)
def fresh_compiler():
    forget_compiling()
    yield
    forget_compiling()


@pytest.mark.parametrize("lack", ["a compiler", "Triton", "a recent GPU"])
def test_without_its_tools_it_warns_once_and_gives_the_same_answers(lack, monkeypatch):
    from torch._inductor import exc

    old = SimpleNamespace(name="K80", major=3, minor=7)
    errors = {
        "a compiler": exc.InductorError(exc.InvalidCxxCompiler(), None),
        "Triton": exc.TritonMissing(None),
        "a recent GPU": exc.GPUTooOldForTriton(old, None),
    }

    def fail(*tensors):
        raise errors[lack]

    monkeypatch.setattr(torch, "compile", lambda *kernel, **options: fail)
    with pytest.warns(TbdWarning, match=r"C\+\+ compiler") as caught:
        runs = [run(True), run(True)]
    assert len(caught) == 1
    for found in runs:
        assert torch.equal(found.mean, run(False).mean)


@pytest.mark.parametrize("missing", ["torch._inductor.exc", "torch.fx.experimental._config"])
def test_a_torch_without_those_private_parts_runs_eagerly(missing, monkeypatch):
    package, _, name = missing.rpartition(".")
    monkeypatch.delattr(importlib.import_module(package), name, raising=False)
    monkeypatch.setitem(sys.modules, missing, None)
    monkeypatch.setattr(torch, "compile", lambda *_, **__: importlib.import_module(missing))
    with pytest.warns(TbdWarning, match="runs eagerly"):
        assert torch.equal(run(True).mean, run(False).mean)


def test_a_short_job_does_not_wait_for_the_compiler(monkeypatch):
    monkeypatch.setattr(torch, "compile", lambda *kernel, **options: pytest.fail("it compiled"))
    assert torch.equal(run("auto").mean, run(False).mean)


@pytest.mark.skipif(not shutil.which(os.environ.get("CXX", "g++")), reason="no C++ compiler")
def test_compiled_equals_eager(monkeypatch):
    kernels, real = [], torch.compile
    monkeypatch.setattr(
        torch, "compile", lambda k, **options: kernels.append(k) or real(k, **options)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", TbdWarning)
        found, expected = run(True), run(False)
    assert kernels
    assert torch.equal(found.track_id, expected.track_id)
    # Later frames follow a resampling, where rounding may pick another ancestor.
    for frames, tolerance in ((found.frame == 0, 1e-3), (found.frame > 0, 0.05)):
        assert frames.any()
        assert_allclose(found.existence[frames], expected.existence[frames], atol=tolerance)
        assert_allclose(found.mean[frames, :2], expected.mean[frames, :2], atol=tolerance)
