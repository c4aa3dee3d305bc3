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


@pytest.mark.parametrize(
    ("overrides", "scenario"),
    [
        (["tracker=paper", "tracker.particles=500"], {}),
        ([], {}),
        ([], {"rows": 128, "columns": 128, "objects": 60}),
        (["sensor=gaussian", "birth.intensity=20"], {"sensor": "gaussian", "intensity": 20}),
    ],
)
def test_a_step_reads_at_most_four_times(overrides, scenario):
    frames = simulate(Scenario(frames=10, layout="persistent", **scenario)).frames
    assert 0 < max(reads_in_steps(make_tracker(*overrides), frames)) <= 4
