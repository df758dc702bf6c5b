"""The figure of capacity searches along a setting or a parameter."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qpsjax.plots import scales
from qpsjax.plots.columns import CAPACITIES, Row, finite
from qpsjax.plots.grid import arrange
from qpsjax.plots.page import new_page, panel_inches
from qpsjax.plots.series import BAND_ALPHA, Point, draw_series, grey_mark
from qpsjax.plots.styles import scheduler_styles


def _point(row: Row, x: str) -> Point:
    value, low, high = (math.nan if (v := finite(row, c)) is None else v for c in CAPACITIES[:3])
    return Point(row[x], value, low, high, row["status"])


def curves_figure(rows: Sequence[Row], x: str, given: Sequence[Axes]) -> Figure:
    """The figure of capacities against speed-up, reconfiguration delay or a parameter."""
    grid, styles = arrange(rows, x), scheduler_styles(row["scheduler"] for row in rows)
    page, tiers = new_page(grid, 2.1, given)
    for tier, tier_axes in zip(grid.tiers, tiers, strict=True):
        tier_axes[0].set_ylabel("Maximum stable load")
        for panel, axes in zip(tier.panels, tier_axes, strict=True):
            scales.set_x_axis(axes, rows, x, panel_inches(grid))
            scales.set_linear_axis(axes, [1.0, *(row["max_stable_load"] or 0 for row in rows)])
            axes.grid(True)
            for name, style in styles.items():
                if points := [_point(row, x) for row in panel.rows if row["scheduler"] == name]:
                    draw_series(axes, points, style)
    entries = [(style.label, Line2D([], [], **style.line())) for style in styles.values()]
    if any(row["status"] == "budget" for row in rows):
        entries.append(("Hollow: out of budget", grey_mark("o")))
    page.add_legend([*entries, ("Its bracket", Patch(facecolor="0.2", alpha=BAND_ALPHA))])
    return page.figure
