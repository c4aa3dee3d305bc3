"""Tuning a baseline to a scene, on scenes apart from the reported ones."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import Config, load_config, with_values
from tbd_torch.workflows.evaluate import study_of

# For each key, its values in order and the index of the one to start from.
Ladders = dict[str, tuple[Sequence[float], int]]
Rungs = dict[str, int]


class Tuning(NamedTuple):
    setting: list[str]  # the best overrides to add
    rungs: Rungs  # the same, as a start for a similar scene
    log: list[dict]  # every setting that was tried, with its mean GOSPA


def tuned(overrides: Sequence[str], settings: dict[str, Any], first: Rungs | None) -> Tuning:
    cheap = [f"evaluate.runs={settings['runs']}", f"seed={settings['seed']}"]
    cheap += [f"tracker.particles={settings['particles']}"] if settings["particles"] else []
    config = load_config([*overrides, *cheap, "tracker.compile=auto"])
    return climbed(config, _ladders(config, settings), first, settings["least_gain"])


def climbed(config: Config, ladders: Ladders, first: Rungs | None, least_gain: float) -> Tuning:
    """Each key in turn climbs its ladder of values while that helps, until none can."""
    tried: dict[str, float] = {}

    def words(rungs: Rungs) -> str:
        return " ".join(f"{key}={ladders[key][0][rung]}" for key, rung in rungs.items())

    def gospa(rungs: Rungs) -> float:
        if (setting := words(rungs)) not in tried:
            values = {key: ladders[key][0][rung] for key, rung in rungs.items()}
            tried[setting] = study_of(with_values(config, values)).trials().runs["gospa"].mean()
        return tried[setting]

    best, before = first or {key: start for key, (_, start) in ladders.items()}, None
    while best != before:
        before = best
        for key, (values, _) in ladders.items():
            for step in (1, -1):
                start = best
                while 0 <= best[key] + step < len(values):
                    other = {**best, key: best[key] + step}
                    if gospa(other) > gospa(best) - least_gain:
                        break
                    best = other
                if best != start:
                    break
    log = [{"setting": s, "gospa": value, "best": s == words(best)} for s, value in tried.items()]
    return Tuning(words(best).split(), best, log)


def _ladders(config: Config, settings: dict[str, Any]) -> Ladders:
    is_linker = config["tracker"]["name"] == "trackpy"
    given = settings["linking" if is_linker else "filter"]
    ladders = {k: (v["values"], v["values"].index(v["start"])) for k, v in given.items()}
    if is_linker:
        first = {"birth.threshold": ladders.pop("threshold")}
        return first | {f"evaluate.linking.{name}": ladder for name, ladder in ladders.items()}
    letters, (shares, start) = (
        build_tracker(config).birth.threshold.value,
        ladders["threshold_share"],
    )
    return {
        "tracker.merge_distance": ladders["merge_distance"],
        "motion.survival": ladders["survival"],
        "birth.rate": ladders["rate"],
        "birth.threshold": ([float(f"{letters * share:.3g}") for share in shares], start),
    }
