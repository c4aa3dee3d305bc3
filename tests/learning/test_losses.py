import itertools

import numpy as np
import pandas as pd
import pytest
import torch

from tbd_torch import ConfigError, Estimates, expected_gospa

TRUTH = pd.DataFrame({"frame": [0, 0, 2], "y": [3.0, 9.0, 5.0], "x": [4.0, 1.0, 5.0]})
POSITIONS = np.array([[3.2, 4.5], [9.0, 2.5], [20.0, 20.0]])


def estimates(existence, sequence=0):
    count = len(existence)
    mean = torch.zeros(count, 5, dtype=torch.float64)
    mean[:, :2] = torch.tensor(POSITIONS[:count])
    return Estimates(
        torch.zeros(count, dtype=torch.long),
        torch.full((count,), sequence),
        torch.arange(count),
        torch.tensor(existence, dtype=torch.float64),
        mean,
        torch.zeros(count, 5, 5),
    )


def squared_gospa(points, truth, cutoff):
    few, many = sorted([list(points), list(truth)], key=len)
    paired = min(
        sum(min(np.sum((a - b) ** 2), cutoff**2) for a, b in zip(few, chosen, strict=True))
        for chosen in itertools.permutations(many, len(few))
    )
    return paired + cutoff**2 / 2 * (len(many) - len(few))


@pytest.mark.parametrize("cutoff", [1.0, 2.0])
def test_expected_gospa_is_the_mean_over_all_declarations(cutoff):
    existence, truth = np.array([0.9, 0.4, 0.2]), TRUTH[["y", "x"]].to_numpy()[:2]
    mean = sum(
        np.where(declared, existence, 1 - existence).prod()
        * squared_gospa(POSITIONS[list(declared)], truth, cutoff)
        for declared in itertools.product([False, True], repeat=3)
    )
    loss = expected_gospa(estimates(existence), TRUTH, 3, cutoff)
    assert loss[0].tolist() == pytest.approx([mean, 0, cutoff**2 / 2])


def test_each_sequence_is_scored_against_its_own_truth():
    loss = expected_gospa(estimates([1.0], sequence=1), [TRUTH, TRUTH[:0]], 1)
    assert loss.tolist() == [[1.0], [0.5]]


def test_with_no_estimates_every_object_in_the_range_is_missed():
    assert expected_gospa(estimates([]), TRUTH, range(1, 4)).tolist() == [[0, 0.5, 0]]


@pytest.mark.parametrize(
    ("sequence", "frames", "cutoff", "message"),
    [(1, 3, 1, "a table for each"), (0, 0, 1, "positive count"), (0, 3, 0, "cutoff is 0")],
)
def test_bad_arguments_are_named(sequence, frames, cutoff, message):
    with pytest.raises(ConfigError, match=message):
        expected_gospa(estimates([1.0], sequence), TRUTH, frames, cutoff)
