"""Tuning each baseline to each scene, on scenes apart from the reported ones."""

from collections.abc import Sequence
from typing import NamedTuple

from experiments.trials import TUNING_SEED, Bench
from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import load_config

# For each key, its values in order and the index of the one to start from.
Ladders = dict[str, tuple[Sequence[float], int]]
Rungs = dict[str, int]

_SURVIVAL = ((0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.999), 5)
_RATE = ((1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3), 3)
_MERGING = (0, 0.5, 1, 1.5, 2, 2.5, 3, 4)
_LINKING: Ladders = {
    "birth.threshold": ((2.4, 2.7, 3, 3.3, 3.6, 4, 4.5, 5, 6, 7), 4),
    "evaluate.linking.confirm": ((0, 0.5, 1, 2, 3, 5, 8, 12), 3),
    "evaluate.linking.memory": ((0, 1, 2, 3, 5, 8, 12), 2),
    "evaluate.linking.search_range": ((1, 1.5, 2, 2.5, 3, 4, 5), 2),
}


class Tuning(NamedTuple):
    setting: str  # the best overrides to add
    rungs: Rungs  # the same, as a start for a similar scene
    log: list[dict]  # every setting that was tried, with its mean GOSPA


def tuned(bench: Bench, overrides: str, runs: int, first: Rungs | None = None) -> Tuning:
    """Each key in turn climbs its ladder of values while that helps, until none can."""
    ladders, tried = _ladders(overrides), {}

    def words(rungs: Rungs) -> str:
        return " ".join(f"{key}={ladders[key][0][rung]:.3g}" for key, rung in rungs.items())

    def gospa(rungs: Rungs) -> float:
        if (setting := words(rungs)) not in tried:
            trials = bench.run(f"{overrides} {setting}", runs, TUNING_SEED)[0]
            tried[setting] = trials["gospa"].mean()
        return tried[setting]

    best, before = first or {key: start for key, (_, start) in ladders.items()}, None
    while best != before:
        before = best
        for key, (values, _) in ladders.items():
            for step in (1, -1):
                start = best
                while 0 <= best[key] + step < len(values):
                    other = {**best, key: best[key] + step}
                    if gospa(other) > gospa(best) - 0.002:  # a smaller gain is chance
                        break
                    best = other
                if best != start:
                    break
    log = [{"setting": s, "gospa": value, "best": s == words(best)} for s, value in tried.items()]
    return Tuning(words(best), best, log)


def _ladders(overrides: str) -> Ladders:
    config = load_config(overrides.split())
    if config["tracker"]["name"] == "trackpy":
        return _LINKING
    letters = build_tracker(config).birth.threshold.value
    return {
        "tracker.merge_distance": (_MERGING, 4 if config["tracker"]["name"] == "mb" else 2),
        "motion.survival": _SURVIVAL,
        "birth.rate": _RATE,
        "birth.threshold": ([letters * share for share in (0.55, 0.7, 0.85, 1, 1.15, 1.3)], 3),
    }
