"""The figure of a sweep. Bars are 95% confidence intervals."""

from pathlib import Path

import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas.api.types import is_numeric_dtype

from tbd_torch.outputs import atomic
from tbd_torch.tables.text import printable

# With more combinations of the other keys than this, as in a search, jobs are drawn as points.
_MAX_LINES = 10
_MAX_PANELS = 4
_MAX_INCHES = 40.0


@rc_context({"text.parse_math": False})
def draw_sweep(table: pd.DataFrame, keys: list[str], measure: str, path: Path) -> None:
    """The measure against each numeric key, or job by job if there is none."""
    table = table.assign(mean=table[measure].astype(float), bar=table.get(f"{measure}_ci", 0.0))
    numeric = [key for key in keys if is_numeric_dtype(table[key]) and table[key].notna().all()]
    numeric = sorted(numeric, key=lambda key: -table[key].nunique())[:_MAX_PANELS]
    if numeric and len(table):
        figure = Figure(figsize=(1 + 5 * len(numeric), 4), layout="constrained")
        panels = figure.subplots(1, len(numeric), sharey=True, squeeze=False)[0]
        for axes, key in zip(panels, numeric, strict=True):
            _draw_against(axes, table.sort_values(key), key, [k for k in keys if k != key])
        panels[0].set_ylabel(measure)
    else:
        height = min(1.5 + 0.3 * len(table), _MAX_INCHES)
        figure = Figure(figsize=(9, height), layout="constrained")
        axes = figure.add_subplot(xlabel=measure, ylim=(max(len(table), 1) - 0.5, -0.5))
        axes.errorbar(table["mean"], range(len(table)), xerr=table["bar"], fmt="o")
        axes.set_yticks(range(len(table)), _labels(table, keys or ["job"]))
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=120)


def _draw_against(axes: Axes, table: pd.DataFrame, key: str, others: list[str]) -> None:
    lines = list(table.groupby(_labels(table, others), sort=False)) if others else [("", table)]
    as_lines = len(lines) <= min(_MAX_LINES, len(table) / 2)
    for label, rows in lines if as_lines else [("", table)]:
        style = "o-" if as_lines else "o"
        axes.errorbar(rows[key], rows["mean"], rows["bar"], fmt=style, label=label)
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
