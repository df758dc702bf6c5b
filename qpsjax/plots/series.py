"""One scheduler's points in one panel: its line, intervals and marks."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from qpsjax.plots.columns import Row, finite, metric_named
from qpsjax.plots.styles import Style

BAND_ALPHA = 0.22
_BUDGET_MARK: dict[str, Any] = {"gid": "budget", "markerfacecolor": "white"}
_UNSTABLE_MARK: dict[str, Any] = {"gid": "unstable", "marker": "x", "markersize": 4.5, "mew": 1}


class Point(NamedTuple):
    """One point of a curve. NaN stands for no value, and breaks a line or a band."""

    x: float
    value: float
    low: float
    high: float
    status: str


def read_point(row: Row, x: float, metric: str) -> Point:
    """The point of one row."""
    value, about = finite(row, metric), metric_named(metric)
    if (
        value is None
        or value < min(about.least, 0)
        or (row["status"] == "unstable" and not about.exists_if_unstable)
    ):
        return Point(x, math.nan, math.nan, math.nan, row["status"])
    ends = [end for column in about.interval if (end := finite(row, column)) is not None]
    low, high = ends if len(ends) == 2 else (math.nan, math.nan)
    return Point(x, value, low, high, row["status"])


def draw_series(axes: Axes, points: Sequence[Point], style: Style) -> None:
    """Draws one scheduler's points, within y limits that are already set."""
    xs, values, lows, highs, statuses = map(np.array, zip(*sorted(points), strict=True))
    lows = np.maximum(
        lows, axes.get_ylim()[0] if axes.get_yscale() == "linear" else max(axes.get_ylim()[0], 0)
    )
    has_interval = ~np.isnan(highs)
    neighbours = np.pad(has_interval, 1)
    alone = has_interval & ~neighbours[:-2] & ~neighbours[2:]
    if (has_interval & ~alone).any():
        axes.fill_between(xs, lows, highs, color=style.color, alpha=BAND_ALPHA, linewidth=0)
    if alone.any():  # a band needs two points
        axes.vlines(xs[alone], lows[alone], highs[alone], style.color, alpha=0.35, linewidth=6)

    budget, unstable = statuses == "budget", statuses == "unstable"
    settled = np.flatnonzero(~budget & ~unstable).tolist()
    axes.plot(xs, values, **style.line(label=style.label, markevery=settled))
    for chosen, mark in [(budget, _BUDGET_MARK), (unstable, _UNSTABLE_MARK)]:
        if (shown := chosen & ~np.isnan(values)).any():
            axes.plot(xs[shown], values[shown], **style.line(linestyle="none", **mark))


def grey_mark(marker: str) -> Line2D:
    """A marker for the legend, in no scheduler's colour."""
    return Line2D(
        [], [], color="0.2", linestyle="none", marker=marker, markersize=4, markerfacecolor="white"
    )
