"""The page that all figures share: type sizes, the frame of panels, titles and the legend."""

import io
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.legend import Legend

from qpsjax.errors import InputError
from qpsjax.plots.grid import Grid
from qpsjax.plots.labels import describe, pattern_title, wrap

# Inches by number of panels: one column of a two-column paper, up to its full width.
_WIDTHS = {1: 3.5, 2: 5.2, 3: 7.1, 4: 7.1}
_CHARACTERS_PER_INCH = 14
_LINE_INCHES = 0.14
_MAX_TIERS = 48
_SCREEN_DPI = 150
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


def paper_style(given: Sequence[Axes] = ()) -> AbstractContextManager[None]:
    """Sets the look, and restores the user's on exit. In the user's axes, theirs stays."""
    return matplotlib.style.context({"text.parse_math": False} if given else ["default", _SETTINGS])


class _ShownFigure(Figure):
    """Shows itself in a notebook, which otherwise needs pyplot to have been imported."""

    def _repr_png_(self) -> bytes:
        with paper_style():
            self.savefig(png := io.BytesIO(), format="png", dpi=_SCREEN_DPI)
        return png.getvalue()


class Page:
    """A figure that grows to hold its titles and legend; or axes of the user's, which do not."""

    def __init__(self, inches: tuple[float, float], given: Sequence[Axes], panels: int) -> None:
        if given and len(given) != panels:
            raise InputError(
                f"ax: this figure has {panels} panels, and got {len(given)} axes; give one for "
                "each, or fewer rows"
            )
        self.is_own, self._unused, self.panels = not given, iter(given), list[Axes]()
        self.figure: Figure = (
            given[0].figure.figure if given else _ShownFigure(inches, layout="constrained")
        )
        if self.is_own:
            FigureCanvasAgg(self.figure)  # to measure text with

    def panel(self, *place: Any) -> Axes:
        self.panels.append(self.figure.add_subplot(*place) if self.is_own else next(self._unused))
        return self.panels[-1]

    def grow(self, inches: float) -> None:
        if self.is_own:
            self.figure.set_figheight(self.figure.get_figheight() + inches)

    def add_legend(self, entries: LegendEntries) -> None:
        """Under the panels, in as few lines as fit."""
        if entries and not self.is_own:
            _legend(self.panels[0], entries)
        for lines in range(1, len(entries) + 1) if self.is_own else ():
            columns = -(-len(entries) // lines)
            legend = _legend(self.figure, entries, loc="outside lower center", ncols=columns)
            box = legend.get_window_extent()
            if box.width <= 0.97 * self.figure.bbox.width or lines == len(entries):
                self.grow(box.height / self.figure.dpi + 0.08)
                return
            legend.remove()


def _legend(owner: Figure | Axes, entries: LegendEntries, **placing: Any) -> Legend:
    legend = owner.legend([handle for _, handle in entries], ["-"] * len(entries), **placing)
    # Set afterwards, as matplotlib before 3.10 drops a label that starts with an underscore.
    for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(wrap(label, 44))
    return legend


def panel_inches(grid: Grid) -> float:
    """The width of one panel."""
    return (_width(grid) - 0.7) / grid.columns


def _width(grid: Grid) -> float:
    return _WIDTHS[4 if grid.is_crowded and grid.columns > 1 else grid.columns]


def _label_tier(axes: Axes, label: str) -> None:
    axes.annotate(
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


def check_tiers(count: int) -> None:
    """Refuses more rows of panels than a figure holds."""
    if count > _MAX_TIERS:
        raise InputError(
            f"plot: these results need {count} rows of panels, and a figure holds "
            f"{_MAX_TIERS}; choose another x, or draw a smaller sweep"
        )


def new_page(
    grid: Grid, tier_inches: float, given: Sequence[Axes]
) -> tuple[Page, list[list[Axes]]]:
    """With a titled, empty axes for each panel of each tier."""
    check_tiers(len(grid.tiers))
    panels = sum(len(tier.panels) for tier in grid.tiers)
    page = Page((_width(grid), tier_inches * len(grid.tiers)), given, panels)
    width = int(panel_inches(grid) * grid.columns * _CHARACTERS_PER_INCH)
    heading = wrap(describe(grid.settings, [r for tier in grid.tiers for r in tier.rows]), width)
    lone_panel = len(grid.tiers) == grid.columns == 1
    if page.is_own and not lone_panel and heading:
        page.figure.suptitle(heading)
        page.grow(_LINE_INCHES * (1.5 + heading.count("\n")))

    cells = GridSpec(len(grid.tiers), grid.columns, page.figure)
    title_width = int(panel_inches(grid) * _CHARACTERS_PER_INCH * 0.85)
    tiers = []
    for index, tier in enumerate(grid.tiers):
        tier_axes = [page.panel(cells[index, panel.column]) for panel in tier.panels]
        for axes, panel in zip(tier_axes, tier.panels, strict=True):
            title = pattern_title(panel.pattern, grid.patterns, title_width)
            own_settings = wrap(describe(panel.settings, panel.rows), title_width)
            subtitle = heading if lone_panel else own_settings
            axes.set_title(f"{title}\n{subtitle}".strip(), parse_math=False)
            axes.tick_params(labelleft=axes is tier_axes[0] or not page.is_own)
        page.grow(_LINE_INCHES * max(axes.get_title().count("\n") for axes in tier_axes))
        if label := describe(tier.settings, tier.rows):
            _label_tier(tier_axes[-1], label)
        tiers.append(tier_axes)
    return page, tiers
