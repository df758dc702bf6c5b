"""The figure of a run: delay or throughput against the setting that varies."""

import math
from collections.abc import Mapping, Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qpsjax.plots import scales
from qpsjax.plots.columns import Row, finite, metric_named
from qpsjax.plots.grid import Panel, Tier, arrange, matching
from qpsjax.plots.guides import draw_guides, guide_extent, guide_legend, that_hold
from qpsjax.plots.page import LegendEntries, Page, new_page, panel_inches
from qpsjax.plots.series import BAND_ALPHA, Point, draw_series, grey_mark, read_point
from qpsjax.plots.styles import Style, scheduler_styles
from qpsjax.plots.unstable import STRIP_COLOR, draw_strip, stacked, strip_height


def sweep_figure(
    rows: Sequence[Row], x: str, metric: str, guides: Sequence[Row], given: Sequence[Axes]
) -> Figure:
    """The figure of a metric against one setting, with a curve for each scheduler."""
    grid = arrange(rows, x)
    styles = scheduler_styles(row["scheduler"] for row in rows)
    # Many curves need more height to stay apart.
    inches = (2.25 if grid.columns > 2 else 2.5) + 0.15 * min(max(len(styles) - 5, 0), 12)
    page, tiers = new_page(grid, inches, given)
    for tier, tier_axes in zip(grid.tiers, tiers, strict=True):
        # Arrivals that have no burst size can share a sweep with those that do.
        tier_x = x if all(row.get(x) is not None for row in tier.rows) else "scheduler"
        _set_x_axes(page, tier_axes, tier_x, metric, rows, styles, panel_inches(grid))
        _draw_tier(tier_axes, tier, tier_x, metric, styles, guides)
    page.figure.align_ylabels(page.panels)

    named = {} if x == "scheduler" else styles  # categories are named on the axis
    lines = [(style.label, Line2D([], [], **style.line())) for style in named.values()]
    page.add_legend([*lines, *guide_legend(page.panels), *_marks_legend(rows, x, metric)])
    return page.figure


def _set_x_axes(
    page: Page,
    tier_axes: Sequence[Axes],
    x: str,
    metric: str,
    rows: Sequence[Row],
    styles: Mapping[str, Style],
    inches: float,
) -> None:
    if x == "scheduler":
        labels = [style.label for style in styles.values()]
        page.grow(max(scales.set_category_axis(axes, labels, inches) for axes in tier_axes))
        return
    for axes in tier_axes:
        scales.set_x_axis(axes, rows, x, inches, metric)


def _draw_tier(
    tier_axes: Sequence[Axes],
    tier: Tier,
    x: str,
    metric: str,
    styles: Mapping[str, Style],
    guides: Sequence[Row],
) -> None:
    panel_series = [_series(panel, x, metric, styles) for panel in tier.panels]
    panel_guides = [that_hold(matching(guides, panel, x), panel.rows) for panel in tier.panels]
    extent = extent_of([p for series in panel_series for points in series.values() for p in points])
    extent += guide_extent([guide for matched in panel_guides for guide in matched], extent)
    marks = [stacked(series, only_first=x == "load") for series in panel_series]
    lanes = max((mark.lane + 1 for found in marks for mark in found), default=0)
    about = metric_named(metric)
    lanes *= not about.exists_if_unstable

    tier_axes[0].set_ylabel(about.label, parse_math=False)
    for axes, series, matched, unstable in zip(
        tier_axes, panel_series, panel_guides, marks, strict=True
    ):
        axes.grid(True)
        set_axis = scales.set_linear_axis if about.is_linear else scales.set_delay_axis
        set_axis(axes, extent, headroom=strip_height(lanes))
        if lanes:
            draw_strip(axes, unstable, lanes, labelled=axes is tier_axes[0])
        draw_guides(axes, matched, x)
        for style, points in series.items():
            draw_series(axes, points, style)


def _series(
    panel: Panel, x: str, metric: str, styles: Mapping[str, Style]
) -> dict[Style, list[Point]]:
    return {
        style: [read_point(row, index if x == "scheduler" else row[x], metric) for row in rows]
        for index, (name, style) in enumerate(styles.items())
        if (rows := [row for row in panel.rows if row["scheduler"] == name])
    }


def extent_of(points: Sequence[Point]) -> list[float]:
    """The values to show. An interval that reaches far beyond its point may leave the panel."""
    points = [point for point in points if not math.isnan(point.value)]
    return [point.value for point in points] + [
        end
        for point in points
        for end in (point.low, point.high)
        if abs(point.value) / 4 < abs(end) < abs(point.value) * 4
    ]


def _marks_legend(rows: Sequence[Row], x: str, metric: str) -> LegendEntries:
    points = [(row, read_point(row, 0, metric)) for row in rows]
    entries: list[tuple[str, Artist]] = []
    levels = {finite(row, "confidence") for row, point in points if not math.isnan(point.high)}
    if levels:
        level = levels.pop() if len(levels) == 1 else None
        label = f"{100 * level:g}% interval" if level else "Confidence interval"
        entries.append((label, Patch(facecolor="0.2", alpha=BAND_ALPHA)))
    if any(point.status == "budget" and not math.isnan(point.value) for _, point in points):
        entries.append(("Hollow: out of budget", grey_mark("o")))
    if any(point.status == "unstable" for _, point in points):
        if metric_named(metric).exists_if_unstable:
            entries.append(("Unstable", grey_mark("x")))
        else:
            strip = Patch(facecolor=STRIP_COLOR, edgecolor="black", linewidth=0.6)
            entries.append(("Top strip: unstable" + " from this load on" * (x == "load"), strip))
    return entries
