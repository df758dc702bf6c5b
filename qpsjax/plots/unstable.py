"""Unstable points have no delay, so they go in a strip above the scale."""

import collections
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from qpsjax.plots.series import Point
from qpsjax.plots.styles import Style

STRIP_COLOR = "0.92"


class Mark(NamedTuple):
    """An unstable point in the strip."""

    style: Style
    x: float
    lane: int


def stacked(series: Mapping[Style, Sequence[Point]], only_first: bool) -> list[Mark]:
    """Marks at one x take a lane each. With `only_first`, one stands for all that follow it."""
    marks, taken = [], collections.Counter[float]()
    for style, points in series.items():
        last_stable = max((p.x for p in points if p.status != "unstable"), default=-1)
        xs = sorted(point.x for point in points if point.status == "unstable")
        implied = [x for x in xs if x > last_stable][1:] if only_first else []
        for x in (x for x in xs if x not in implied):
            marks.append(Mark(style, x, taken[x]))
            taken[x] += 1
    return marks


def strip_height(lanes: int) -> float:
    """As a share of the panel's height."""
    return min(0.045 + 0.03 * lanes, 0.3) if lanes else 0.0


def draw_strip(axes: Axes, marks: Sequence[Mark], lanes: int, *, labelled: bool) -> None:
    """Draws the strip, with its marks."""
    height = strip_height(lanes)
    axes.add_artist(
        Rectangle(
            (0, 1 - height), 1, height, transform=axes.transAxes, facecolor=STRIP_COLOR, zorder=2.2
        )
    )
    for style in dict.fromkeys(mark.style for mark in marks):
        own = [mark for mark in marks if mark.style == style]
        axes.plot(
            [mark.x for mark in own],
            [1 - height * (mark.lane + 0.8) / (lanes + 0.6) for mark in own],
            transform=axes.get_xaxis_transform(),
            **style.line(linestyle="none", gid="unstable", zorder=2.3),
        )
    if labelled:
        axes.annotate(
            "∞",
            (0, 1 - height / 2),
            (-7, 0),
            xycoords="axes fraction",
            textcoords="offset points",
            horizontalalignment="right",
            verticalalignment="center",
        )
