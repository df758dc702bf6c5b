"""The figure of a drain's circuits: time across, inputs down, and a bar for each circuit."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from qpsjax.errors import InputError
from qpsjax.plots.labels import differing, settings_words, wrap
from qpsjax.plots.page import Page, paper_style
from qpsjax.plots.styles import scheduler_styles
from qpsjax.results.columns import DRAIN_COLUMNS
from qpsjax.results.drains import DrainRecording

_MOST_PANELS = 12
_MOST_SHAPES = 5000  # beyond which a PDF holds them as an image
_SETTINGS = (*DRAIN_COLUMNS[1:], "seed")
_DARK, _HALF_BAR, _IDLE_ALPHA = "0.35", 0.4, 0.22
_BOUND: dict = {"color": "black", "linestyle": (0, (4, 2)), "linewidth": 1.0}


def check_panels(setting: str, count: int) -> None:
    """Refuses more drains than one figure holds."""
    if count > _MOST_PANELS:
        raise InputError(f"{setting}: at most {_MOST_PANELS} drains fit, and these are {count}")


def _add_boxes(axes: Axes, gid: str, edges: Sequence[np.ndarray | float], **look: object) -> None:
    left, right, top, bottom = np.broadcast_arrays(*edges)
    corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
    boxes = PolyCollection(list(corners.transpose(2, 0, 1)), gid=gid, linewidth=0)
    boxes.set(rasterized=len(left) > _MOST_SHAPES, **look)
    axes.add_collection(boxes)


def _draw(axes: Axes, drain: DrainRecording) -> None:
    """Each circuit is pale while it is lit, and solid while it also sends."""
    is_dark, (steps, inputs) = drain.lit_from > drain.starts, np.nonzero(drain.configurations >= 0)
    dark = drain.starts[is_dark], drain.lit_from[is_dark], -0.5, drain.ports - 0.5
    _add_boxes(axes, "dark", dark, facecolor=_DARK)
    colors = colormaps["turbo"](np.linspace(0.07, 0.93, drain.ports))
    colors = colors[drain.configurations[steps, inputs]]
    lit_from, across = drain.lit_from[steps], (inputs - _HALF_BAR, inputs + _HALF_BAR)
    held = lit_from, drain.ends[steps], *across
    _add_boxes(axes, "held", held, facecolor=colors, alpha=_IDLE_ALPHA)
    sending = lit_from, lit_from + drain.sent[steps, inputs], *across
    _add_boxes(axes, "sending", sending, facecolor=colors)
    axes.axvline(drain.lower_bound, gid="bound", **_BOUND)
    axes.set(ylim=(drain.ports - 0.5, -0.5), ylabel="Input")
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def _outcome(drain: DrainRecording) -> str:
    if drain.makespan is None:
        return f"{drain.sent.sum() / drain.demand.sum():.1%} sent in {drain.ends[-1]:,} slots"
    return f"{drain.makespan:,} slots, {drain.makespan / drain.lower_bound:.2f} times the bound"


def circuits_figure(drains: Sequence[DrainRecording], given: Sequence[Axes] = ()) -> Figure:
    """The figure with a panel for each drain, all on one scale of time."""
    check_panels("rows", len(drains))
    varied = differing(drains, _SETTINGS)
    styles = scheduler_styles(drain.scheduler for drain in drains)
    last_slot = max(max(drain.ends[-1], drain.lower_bound) for drain in drains)
    with paper_style(given):
        page = Page((7.1, 0.5 + 1.5 * len(drains)), given, panels=len(drains))
        for place, drain in enumerate(drains, 1):
            _draw(axes := page.panel(len(drains), 1, place), drain)
            name = ", ".join(
                filter(None, [styles[drain.scheduler].label, settings_words(drain, varied)])
            )
            axes.set_title(wrap(f"{name}: {_outcome(drain)}", 100), loc="left", parse_math=False)
            axes.set_xlim(0, 1.02 * last_slot)
        axes.set_xlabel("Slots")
        if page.is_own:
            common = [name for name in DRAIN_COLUMNS[1:] if name not in varied]
            page.figure.suptitle(wrap(settings_words(drains[0], common), 100))
        color = colormaps["turbo"](0.2)
        page.add_legend(
            [
                ("Sending; a colour for each output", Patch(facecolor=color)),
                ("Connected, with nothing to send", Patch(facecolor=color, alpha=_IDLE_ALPHA)),
                ("Dark", Patch(facecolor=_DARK)),
                ("Lower bound", Line2D([], [], **_BOUND)),
            ]
        )
        return page.figure
