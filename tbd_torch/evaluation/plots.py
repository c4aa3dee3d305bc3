"""The figures of an evaluation and of a sweep. Bands and bars are 95% confidence intervals."""

from pathlib import Path

import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas.api.types import is_numeric_dtype

from tbd_torch.evaluation.metrics import GOSPA_COLUMNS
from tbd_torch.outputs import atomic
from tbd_torch.tables.text import printable

# With more combinations of the other keys than this, as in a search, jobs are drawn as points.
_MAX_LINES = 10
_MAX_PANELS = 4
_MAX_INCHES = 40.0


def draw_curve(axes: Axes, curves: pd.DataFrame, name: str, label: str, **style: object) -> None:
    """One measure of `over_time`, with its band."""
    (line,) = axes.plot(curves["frame"], curves[name], label=label, **style)  # type: ignore[arg-type]
    low, high = (curves[name] + sign * curves[f"{name}_ci"] for sign in (-1, 1))
    axes.fill_between(curves["frame"], low, high, color=line.get_color(), alpha=0.2, linewidth=0)


def draw_over_time(curves: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    total, parts = figure.subplots(1, 2)
    draw_curve(total, curves, "gospa", "GOSPA", color="black")
    for name in GOSPA_COLUMNS[1:]:
        draw_curve(parts, curves, name, name)
    total.set(xlabel="frame", ylabel="GOSPA (pixels)", ylim=(0, None))
    parts.set(xlabel="frame", ylabel="parts of GOSPA squared", ylim=(0, None))
    parts.legend(frameon=False)
    _save(figure, path)


@rc_context({"text.parse_math": False})
def draw_sweep(table: pd.DataFrame, keys: list[str], path: Path) -> None:
    """Mean GOSPA against each numeric key, or job by job if there is none."""
    numeric = [key for key in keys if is_numeric_dtype(table[key]) and table[key].notna().all()]
    numeric = sorted(numeric, key=lambda key: -table[key].nunique())[:_MAX_PANELS]
    if numeric and len(table):
        figure = Figure(figsize=(1 + 5 * len(numeric), 4), layout="constrained")
        panels = figure.subplots(1, len(numeric), sharey=True, squeeze=False)[0]
        for axes, key in zip(panels, numeric, strict=True):
            _draw_against(axes, table.sort_values(key), key, [k for k in keys if k != key])
        panels[0].set_ylabel("mean GOSPA")
    else:
        height = min(1.5 + 0.3 * len(table), _MAX_INCHES)
        figure = Figure(figsize=(9, height), layout="constrained")
        axes = figure.add_subplot(xlabel="mean GOSPA", ylim=(max(len(table), 1) - 0.5, -0.5))
        axes.errorbar(table["gospa"], range(len(table)), xerr=table["gospa_ci"], fmt="o")
        axes.set_yticks(range(len(table)), _labels(table, keys or ["job"]))
    _save(figure, path)


def _draw_against(axes: Axes, table: pd.DataFrame, key: str, others: list[str]) -> None:
    lines = list(table.groupby(_labels(table, others), sort=False)) if others else [("", table)]
    as_lines = len(lines) <= min(_MAX_LINES, len(table) / 2)
    for label, rows in lines if as_lines else [("", table)]:
        style = "o-" if as_lines else "o"
        axes.errorbar(rows[key], rows["gospa"], rows["gospa_ci"], fmt=style, label=label)
    if as_lines and others:
        axes.legend(frameon=False, fontsize=8)
    axes.set_xlabel(printable(key))
    if 0 < 30 * table[key].min() < table[key].max():
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")


def _labels(table: pd.DataFrame, keys: list[str]) -> pd.Series:
    texts = [
        " ".join(f"{key}={value}" for key, value in row.items() if pd.notna(value)) or "defaults"
        for row in table[keys].to_dict("records")
    ]
    return pd.Series([printable(text)[:70] for text in texts], index=table.index, dtype=object)


def _save(figure: Figure, path: Path) -> None:
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=120)
