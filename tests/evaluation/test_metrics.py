import dataclasses
import datetime
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from stonesoup.metricgenerator.ospametric import GOSPAMetric
from stonesoup.types.state import State

from tbd_torch.errors import ConfigError, TableError
from tbd_torch.evaluation.metrics import gospa, gospa_by_frame, score


def table(*rows):
    return pd.DataFrame(rows, columns=["frame", "particle", "y", "x"])


def still(track, frames, x):
    return [(frame, track, 0.0, x) for frame in frames]


def brute_force_gospa(estimates, truth, cutoff):
    """The definition: the best of all partial assignments."""
    costs = [
        ((estimates[list(some)] - truth[list(partners)]) ** 2).sum()
        + (len(estimates) + len(truth) - 2 * count) * cutoff**2 / 2
        for count in range(min(len(estimates), len(truth)) + 1)
        for some in itertools.combinations(range(len(estimates)), count)
        for partners in itertools.permutations(range(len(truth)), count)
    ]
    return np.sqrt(min(costs))


@pytest.mark.parametrize("cutoff", [0.5, 1.0, 3.0])
def test_gospa_equals_brute_force(cutoff):
    rng = np.random.default_rng(0)
    for sizes in list(itertools.product(range(5), repeat=2)) * 2:
        estimates, truth = (rng.uniform(0, 2.5, (size, 2)) for size in sizes)
        expected = brute_force_gospa(estimates, truth, cutoff)
        assert gospa(estimates, truth, cutoff).total == pytest.approx(expected)


@pytest.mark.parametrize("sizes", [(0, 3), (3, 0), (1, 1), (2, 5), (5, 2), (6, 6)])
@pytest.mark.parametrize("cutoff", [1.0, 2.5])
def test_gospa_and_its_parts_equal_stone_soups(sizes, cutoff):
    rng = np.random.default_rng(sizes)
    sets = [rng.uniform(0, 3, (size, 2)) for size in sizes]
    now = datetime.datetime(2020, 1, 1)
    states = [[State(point, timestamp=now) for point in points] for points in sets]
    theirs = GOSPAMetric(p=2, c=cutoff).compute_gospa_metric(*states)[0].value
    expected = [theirs[part] for part in ("distance", "localisation", "missed", "false")]
    assert dataclasses.astuple(gospa(*sets, cutoff)) == pytest.approx(expected)


def test_gospa_of_two_empty_sets_is_zero():
    assert dataclasses.astuple(gospa([], np.empty((0, 2)))) == (0, 0, 0, 0)


def test_a_pair_at_the_cutoff_is_missed_and_false():
    assert dataclasses.astuple(gospa([[0, 0]], [[0, 1]])) == (1, 0, 0.5, 0.5)


@pytest.mark.parametrize("cutoff", [1.0, 3.0])
def test_crowded_shuffled_frames_equal_one_dense_assignment_each(cutoff):
    rng = np.random.default_rng(1)
    tracks, truth = (
        pd.DataFrame(rng.uniform(0, 30, (size, 2)), columns=["y", "x"]).assign(
            frame=rng.choice([0, 1, 3], size)
        )
        for size in (900, 1000)
    )
    totals, hits = [], 0
    for frame in range(5):
        ours, true = (t.loc[t.frame == frame, ["y", "x"]].to_numpy() for t in (tracks, truth))
        costs = cdist(ours, true, "sqeuclidean").clip(max=cutoff**2)
        assigned = costs[linear_sum_assignment(costs)]
        totals.append(np.sqrt(assigned.sum() + abs(len(ours) - len(true)) * cutoff**2 / 2))
        hits += (assigned < cutoff**2).sum()
    by_frame = gospa_by_frame(tracks, truth, range(5), cutoff)
    result = score(tracks, truth, frames=5, gospa_cutoff=cutoff, f1_cutoff=cutoff)
    assert list(by_frame) == ["frame", "gospa", "localisation", "missed", "false"]
    assert by_frame.gospa.tolist() == pytest.approx(totals)
    assert dataclasses.astuple(result)[:4] == pytest.approx(by_frame.mean().tolist()[1:])
    assert (result.precision, result.recall) == (hits / 900, hits / 1000)
    assert result.f1 == 2 * hits / 1900


@pytest.mark.parametrize(
    ("frames", "missed"),
    [(None, 1 / 5), (10, 1 / 10), (4, 1 / 8), (range(3, 5), 1 / 2), (range(0, 6, 2), 1 / 6)],
)
def test_frames_choose_the_rows_and_the_divisor(frames, missed):
    assert score(table(), table(*still(0, [3, 4], 0)), frames=frames).missed == missed


def test_a_very_late_frame_needs_no_row_for_each_earlier_one():
    late = table(*still(0, [10**12], 0))
    assert score(late, late).f1 == 1


def test_delay_switches_and_objects_never_declared():
    truth = table(*still(0, range(10), 0), *still(1, range(4, 10), 20), *still(2, [5], 40))
    tracks = table(*still(7, [3, 4], 0), *still(8, [7, 8], 0), *still(9, range(5, 10), 20))
    result = score(tracks, truth)
    assert (result.id_switches, result.delay) == (1, 2.0)
    assert result.never_declared == pytest.approx(1 / 3)


def test_objects_keep_their_tracks_while_passing_but_not_after_a_swap():
    truth = table(*still("a", range(3), 0), *still("b", [0, 2], 9), *still("b", [1], 1))
    passing = [(0, 0, 0, 0), (0, 1, 0, 9), (1, 0, 0, 0.9), (1, 1, 0, 0.1)]
    assert score(table(*passing, (2, 0, 0, 0), (2, 1, 0, 9)), truth).id_switches == 0
    assert score(table(*passing, (2, 0, 0, 9), (2, 1, 0, 0)), truth).id_switches == 2


def test_measures_are_none_without_the_ids_that_they_need():
    named = table(*still(0, range(3), 0))
    unnamed = named.drop(columns="particle")
    assert dataclasses.astuple(score(named, unnamed))[-3:] == (None, None, None)
    assert dataclasses.astuple(score(unnamed, named))[-3:] == (None, 0, 0)


def test_empty_tables_score_without_nan():
    assert dataclasses.astuple(score(table(), table())) == (0, 0, 0, 0, 1, 1, 1, 0, None, 0)
    result = score(table(), table(*still(0, [0], 0)))
    assert (result.f1, result.recall, result.delay, result.never_declared) == (0, 0, None, 1)


@pytest.mark.parametrize(
    "options",
    [{"frames": 0}, {"frames": range(5, 0, -1)}, {"gospa_cutoff": 0}, {"f1_cutoff": np.nan}],
)
def test_bad_options_are_named(options):
    with pytest.raises(ConfigError, match=next(iter(options))):
        score(table(), table(), **options)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (table((0, 0, np.nan, 1)), "Row 0 of the truth"),
        (table((0.5, 0, 1, 1)), "whole"),
        (table((0, 0, "left", 1)), "must be numbers"),
        (table().drop(columns="x"), "no column x"),
        ("truth.csv", "read_table"),
    ],
)
def test_bad_tables_are_refused(truth, message):
    with pytest.raises(TableError, match=message):
        score(table(), truth)


def test_positions_of_the_wrong_shape_are_refused():
    with pytest.raises(TableError, match="shape"):
        gospa(np.zeros((2, 3)), np.zeros((2, 2)))
