"""Each read of a tensor's values makes a GPU finish its queue, so a step may hold only a few."""

import pytest
import torch

from experiments.host_reads import counting_reads, reads_in_steps
from tbd_torch import Scenario, make_tracker, simulate


def test_every_kind_of_read_is_counted_once():
    values = torch.arange(4.0)
    with counting_reads() as reads:
        (values * 2).sum()[None][torch.tensor([0])]
        assert not reads
        values[0].item(), float(values[1]), bool(values.any()), values.tolist()
        values.numpy(force=True), values.nonzero(), values[values > 1], values.unique()
        values[values > 1] = torch.zeros(2)
    assert len(reads) == 9


CAMERA = {"sensor": "gaussian", "intensity": 20}
FOR_CAMERA = "sensor=gaussian birth.intensity=20"
TRAITS = "motion.blinking=0.1 motion.width_spread=0.2 motion.stopping=0.1"
# All that comes with a frame of a registered recording.
SCENERY = {
    "noise_map": torch.ones(32, 32),
    "clutter": torch.full((32, 32), 20.0),
    "camera": torch.eye(2, 3),
}


def most_reads(overrides, scenario, **inputs):
    frames = simulate(Scenario(frames=10, layout="persistent", **scenario)).frames
    return max(reads_in_steps(make_tracker(*overrides.split()), frames, **inputs))


@pytest.mark.parametrize(
    ("overrides", "scenario", "inputs"),
    [
        ("tracker=paper tracker.particles=500", {}, {}),
        ("", {}, {}),
        ("", {"rows": 128, "columns": 128, "objects": 60}, {}),
        ("tracker.schedule=serial", {}, {}),
        ("sensor.clutter_shape=2", {}, {}),
        ("sensor.fading=true motion=polar", {}, {}),
        (FOR_CAMERA, CAMERA, {}),
        (f"{FOR_CAMERA} {TRAITS}", CAMERA, {}),
        (f"{FOR_CAMERA} {TRAITS}", CAMERA, SCENERY),
        (f"{FOR_CAMERA} birth.search=paths", CAMERA, {}),
        (f"{FOR_CAMERA} birth.search=paths {TRAITS}", CAMERA, SCENERY),
    ],
)
def test_a_step_reads_at_most_four_times(overrides, scenario, inputs):
    assert 0 < most_reads(overrides, scenario, **inputs) <= 4


def test_a_refinement_adds_two_reads_for_the_known_objects_and_two_for_the_new():
    bright = CAMERA | {"intensity": 200}
    assert 4 < most_reads(f"{FOR_CAMERA} tracker.refinements=1", bright) <= 4 + 4


def test_coherent_echoes_add_four_reads_and_one_for_each_of_three_turns():
    assert 4 < most_reads("sensor=coherent tracker.iterations=1", {"sensor": "coherent"}) <= 8 + 3
