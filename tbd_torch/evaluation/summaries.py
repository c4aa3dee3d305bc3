"""Means over Monte Carlo trials, with their confidence intervals."""

import pandas as pd
from scipy.special import stdtrit

from tbd_torch.evaluation.metrics import GOSPA_COLUMNS
from tbd_torch.evaluation.trials import MEASURES, Trials

# The runs of a batch share one time, the last measure, so it has no interval.
SUMMARY_NAMES = ("runs", *(name + end for name in MEASURES for end in ("", "_ci")))[:-1]


def half_width(values: pd.Series) -> float:
    """Of Student's 95% confidence interval for the mean. NaN for fewer than two values."""
    return float(stdtrit(values.count() - 1, 0.975) * values.sem())


def summarise(trials: Trials) -> dict[str, float]:
    """The number of runs, each measure's mean, and under NAME_ci its interval's half-width."""
    means = {name: float(trials.runs[name].mean()) for name in MEASURES}
    widths = {f"{name}_ci": half_width(trials.runs[name]) for name in MEASURES}
    summary = {"runs": len(trials.runs), **means, **widths}
    return {name: summary[name] for name in SUMMARY_NAMES}


def over_time(trials: Trials) -> pd.DataFrame:
    """GOSPA and its parts in each frame, with the half-widths as in `summarise`."""
    frames = trials.frames.groupby("frame")[list(GOSPA_COLUMNS)]
    widths = frames.sem() * stdtrit(len(trials.runs) - 1, 0.975)
    return frames.mean().join(widths.add_suffix("_ci")).reset_index()
