"""Unstable points have no delay, so they go in a strip above the scale, a lane per scheduler."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from qpsjax.plots.styles import Style

STRIP_COLOR = "0.92"


def strip_height(lanes: int) -> float:
    """As a share of the panel's height."""
    return min(0.03 + 0.045 * lanes, 0.35) if lanes else 0.0


def draw_strip(axes: Axes, lanes: Mapping[Style, Sequence[float]], *, labelled: bool) -> None:
    height = strip_height(len(lanes))
    axes.add_artist(
        Rectangle(
            (0, 1 - height), 1, height, transform=axes.transAxes, facecolor=STRIP_COLOR, zorder=2.2
        )
    )
    for lane, (style, xs) in enumerate(lanes.items()):
        if xs:
            axes.plot(
                xs,
                [1 - height * (lane + 0.8) / (len(lanes) + 0.6)] * len(xs),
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
