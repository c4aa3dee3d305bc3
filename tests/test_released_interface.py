"""Programs that were written against a release keep working.

Each release's interface.txt lists its public names, and the attributes of its public classes, with
the signatures of those that can be called.
"""

import ast
import inspect
from functools import reduce
from pathlib import Path

import pytest
import torch
from support.cases import seeded, tracker_for

import tbd_torch as tbd
from tbd_torch.inference.sequential import Exposure
from tbd_torch.models.fusion import eager

RELEASES = ("9992b37", "ab3d336")
FRAMES = tbd.simulate(tbd.Scenario(frames=4, layout="persistent"), 1).frames
# These take their arguments in two orders, so the tests below call them.
CALLED = {("9992b37", "Tracker.advance"), ("9992b37", "Tracker.predict")}


def entries(release):
    lines = (Path(__file__).parent / "fixtures" / release / "interface.txt").read_text().split("\n")
    return [line.partition("(")[::2] for line in lines if line]


def faults(old, new):
    """Why some call that suited the `old` arguments does not suit the `new` signature."""
    positional = [each.arg for each in old.args]
    keywords = [each.arg for each in old.kwonlyargs]
    needed = positional[: len(positional) - len(old.defaults)]
    needed += [name for name, value in zip(keywords, old.kw_defaults, strict=True) if not value]
    if list(new.parameters)[: len(positional)] != positional:
        yield "the order has changed"
    for had, kind in ((old.vararg, "VAR_POSITIONAL"), (old.kwarg, "VAR_KEYWORD")):
        if had and kind not in [each.kind.name for each in new.parameters.values()]:
            yield f"it takes no {kind}"
    try:
        new.bind(*positional, **dict.fromkeys(keywords))
        new.bind(**dict.fromkeys(needed))
    except TypeError as error:
        yield str(error)


def faults_of(text, function):
    return list(faults(ast.parse(f"def f({text}: ...").body[0].args, inspect.signature(function)))


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_is_there_and_takes_the_calls_that_it_took(release):
    found = {name: reduce(getattr, name.split("."), tbd) for name, _ in entries(release)}
    wrong = {
        name: faults_of(text, found[name])
        for name, text in entries(release)
        if text and (release, name) not in CALLED
    }
    assert len(wrong) > 100 and not {name: why for name, why in wrong.items() if why}


@pytest.mark.parametrize(
    "changed", [lambda b, a=0, *, c=0: 0, lambda a, b, *, c=0: 0, lambda a, b=0: 0]
)
def test_a_changed_signature_is_noticed(changed):
    assert faults_of("a, b=1, *, c=2)", changed)
    assert not faults_of("a, b=1, *, c=2)", lambda a, b=0, d=0, *, c=0, e=0: 0)


@torch.no_grad()
def test_both_releases_calls_of_the_stages_give_the_step():
    tracker = tracker_for()
    state, frame = tracker(FRAMES[:3], generator=seeded()).state, FRAMES[3:]
    step = tracker.step(frame, state, generator=seeded(), evidence=True)
    names = {"state": state, "noise_map": None, "interval": 1.0, "evidence": True}
    for found in (
        tracker.advance(frame, state, seeded(), None, 1.0, True),
        tracker.advance(frame=frame, generator=seeded(), **names),
        tracker.advance(Exposure(frame, None, 1.0, None, None), state, seeded(), True),
    ):
        assert torch.equal(found.estimates.mean, step.estimates.mean)
        assert found.evidence == step.evidence

    start = (state.beliefs, (32, 32), 1.0)
    for predicted in (
        tracker.predict(*start, seeded()),
        tracker.predict(*start, generator=seeded()),
        tracker.predict(*start, None, seeded()),
    ):
        assert torch.equal(predicted.logit, step.trace.predicted_logit)
    scene = tracker.step(frame + 0, generator=seeded()).trace.scene
    scene = scene._replace(field=torch.ones_like(scene.field))
    kept = tracker.prune(tracker.update(predicted, scene, eager, seeded()).beliefs)
    assert len(kept.logit) and torch.equal(kept.logit, step.state.beliefs.logit[: len(kept.logit)])


def test_eligible_places_are_the_peaks_or_all_cells():
    score, places = torch.zeros(1, 9, 9), torch.tensor([[0, 2, 2], [0, 2, 3], [0, 7, 7]])
    score[places.unbind(1)] = torch.tensor([4.0, 5.0, 4.0])
    psf = tbd.GaussianPSF(1.0)
    assert tbd.PeakBirth(9.0).eligible(places, score, psf).tolist() == places[1:].tolist()
    assert tbd.CellBirth(9.0, 3.0).eligible(places, score, psf).tolist() == places.tolist()


def test_a_subclass_for_the_first_release_is_still_called():
    calls = []

    class Left(tbd.PeakBirth):
        def eligible(self, places, score, psf):
            return super().eligible(places[places[:, 2] < 16], score, psf)

    class Own(tbd.Tracker):
        def advance(self, frame, state, generator, noise_map, interval, evidence):
            calls.append("advance")
            return super().advance(frame, state, generator, noise_map, interval, evidence)

        def predict(self, beliefs, shape, interval, generator):
            calls.append("predict")
            return super().predict(beliefs, shape, interval, generator)

        def prune(self, beliefs):
            calls.append("prune")
            return super().prune(beliefs)

    parts = (tbd.RayleighSensor(0.71, 1.0), tbd.ConstantVelocity())
    own, usual = (
        tracker(FRAMES, generator=seeded()).estimates.mean[:, 1]
        for tracker in (Own(*parts, Left(60.0)), tbd.Tracker(*parts, tbd.PeakBirth(60.0)))
    )
    assert calls == ["advance", "predict", "prune"] * 4
    assert 0 < own.max() < 18 < usual.max()


def test_the_keys_of_what_was_removed_are_accepted_and_change_nothing():
    on, off = (
        tracker_for(f"tracker.adapt_rate={value}", f"tracker.spare_hidden={value}")(
            FRAMES, generator=seeded()
        ).estimates.mean
        for value in ("true", "false")
    )
    assert len(on) and torch.equal(on, off)
