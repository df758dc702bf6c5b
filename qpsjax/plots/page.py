"""The page that all figures share: type sizes, the frame of panels, titles and the legend."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from qpsjax.errors import InputError
from qpsjax.plots.grid import Grid
from qpsjax.plots.labels import describe, pattern_title, wrap

# Inches by number of panels: one column of a two-column paper, up to its full width.
_WIDTHS = {1: 3.5, 2: 5.2, 3: 7.1, 4: 7.1}
_CHARACTERS_PER_INCH = 14
_LINE_INCHES = 0.14
_MAX_TIERS = 48
_SETTINGS: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlepad": 4,
    "figure.titlesize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "legend.handlelength": 2.6,
    "legend.handletextpad": 0.5,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.0,
    "lines.markeredgewidth": 0.7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.minor.width": 0.4,
    "ytick.minor.width": 0.4,
    "figure.dpi": 300,
    "pdf.fonttype": 42,  # TrueType: publishers reject the default, Type 3
    "text.parse_math": False,  # a $ in a file name is not mathematics
}

LegendEntries = Sequence[tuple[str, Artist]]


def paper_style() -> AbstractContextManager[None]:
    """Sets the look, whatever the user's matplotlibrc says, and restores theirs on exit."""
    return matplotlib.style.context(["default", _SETTINGS])


def panel_inches(grid: Grid) -> float:
    return (_WIDTHS[grid.columns] - 0.7) / grid.columns


def new_page(grid: Grid, tier_inches: float) -> tuple[Figure, list[list[Axes]]]:
    """A figure with a titled, empty axes for each panel of each tier."""
    if len(grid.tiers) > _MAX_TIERS:
        raise InputError(
            f"plot: these results need {len(grid.tiers)} rows of panels, and a figure holds "
            f"{_MAX_TIERS}; choose another x, or draw a smaller sweep"
        )
    width = _WIDTHS[grid.columns]
    figure = Figure((width, tier_inches * len(grid.tiers)), layout="constrained")
    FigureCanvasAgg(figure)  # to measure text with
    heading = wrap(
        describe(grid.settings), int(panel_inches(grid) * grid.columns * _CHARACTERS_PER_INCH)
    )
    lone_panel = len(grid.tiers) == grid.columns == 1
    if not lone_panel and heading:
        figure.suptitle(heading)
        grow(figure, _LINE_INCHES * (1.5 + heading.count("\n")))

    cells = figure.add_gridspec(len(grid.tiers), grid.columns)
    title_width = int(panel_inches(grid) * _CHARACTERS_PER_INCH * 0.85)
    tiers = []
    for index, tier in enumerate(grid.tiers):
        tier_axes = [figure.add_subplot(cells[index, panel.column]) for panel in tier.panels]
        for axes, panel in zip(tier_axes, tier.panels, strict=True):
            title = pattern_title(panel.pattern, grid.patterns, title_width)
            subtitle = heading if lone_panel else describe(panel.settings)
            axes.set_title(f"{title}\n{subtitle}".strip())
            axes.tick_params(labelleft=axes is tier_axes[0])
        grow(figure, _LINE_INCHES * max(axes.get_title().count("\n") for axes in tier_axes))
        if label := describe(tier.settings):
            tier_axes[-1].annotate(
                wrap(label, 26),
                (1, 0.5),
                (4, 0),
                xycoords="axes fraction",
                textcoords="offset points",
                rotation=-90,
                horizontalalignment="left",
                verticalalignment="center",
                multialignment="center",
            )
        tiers.append(tier_axes)
    return figure, tiers


def add_legend(figure: Figure, entries: LegendEntries) -> None:
    """Puts the entries under the panels in as few lines as fit, and makes room for them."""
    if not entries:
        return
    for lines in range(1, len(entries) + 1):
        legend = _legend(figure, entries, columns=-(-len(entries) // lines))
        box = legend.get_window_extent()
        if box.width <= 0.97 * figure.bbox.width or lines == len(entries):
            grow(figure, box.height / figure.dpi + 0.08)
            return
        legend.remove()


def _legend(figure: Figure, entries: LegendEntries, columns: int) -> Legend:
    handles = [handle for _, handle in entries]
    legend = figure.legend(handles, ["-"] * len(entries), loc="outside lower center", ncols=columns)
    # Set afterwards, as matplotlib before 3.10 drops a label that starts with an underscore.
    for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(wrap(label, 44))
    return legend


def grow(figure: Figure, inches: float) -> None:
    figure.set_figheight(figure.get_figheight() + inches)
