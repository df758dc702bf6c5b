"""The figure of a capacity search: maximum stable load and saturation throughput."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from qpsjax.plots import scales
from qpsjax.plots.columns import CAPACITIES, Row, finite
from qpsjax.plots.grid import arrange
from qpsjax.plots.labels import wrap
from qpsjax.plots.page import new_page, panel_inches
from qpsjax.plots.styles import Style, scheduler_styles

# The two capacities nearly coincide, so each has its own half of a scheduler's lane.
_OFFSET = 0.2
_BRACKET: dict[str, Any] = {"marker": "|", "markersize": 6, "linewidth": 0.8}
_BRACKET_SIGN = Path([(-4, 2), (-4, -2), (-4, 0), (4, 0), (4, 2), (4, -2)])
_SATURATION: dict[str, Any] = {
    "color": "0.35",
    "marker": "o",
    "markersize": 3.2,
    "markerfacecolor": "white",
    "linestyle": "none",
}


def capacity_figure(rows: Sequence[Row], given: Sequence[Axes]) -> Figure:
    """The figure of capacities, by scheduler."""
    grid = arrange(rows, "load", has_curves=False)
    styles = scheduler_styles(row["scheduler"] for row in rows)
    names = list(styles)
    labels = [wrap(style.label, 20) for style in styles.values()]
    lane_inches = max(0.3, 0.125 * max(len(label.splitlines()) for label in labels))
    loads = [v for row in rows for column in CAPACITIES if (v := finite(row, column)) is not None]
    loads += [min([0.7, *loads]) - 0.02, 1.0]

    page, tiers = new_page(grid, 0.7 + max(lane_inches * len(names), 0.9), given)
    for tier, tier_axes in zip(grid.tiers, tiers, strict=True):
        for panel, axes in zip(tier.panels, tier_axes, strict=True):
            scales.set_load_axis(axes, loads, panel_inches(grid))
            axes.set_xlabel("Packets per port per slot")
            axes.set_yticks(range(len(names)), labels, parse_math=False)
            axes.set_ylim(len(names) - 0.5, -0.5)
            axes.tick_params(axis="y", length=0)
            axes.grid(True, axis="x")
            for lane in range(1, len(names)):
                axes.axhline(lane - 0.5, color="0.8", linewidth=0.5)
            for row in panel.rows:
                _draw_row(axes, row, names.index(row["scheduler"]), styles[row["scheduler"]])
    sign = Line2D([], [], color="0.2", marker=_BRACKET_SIGN, markersize=12, fillstyle="none", lw=0)
    entries = [
        ("Maximum stable load", Line2D([], [], color="0.2", marker="o", markersize=4, lw=0)),
        ("Its bracket", sign),
        ("Saturation throughput", Line2D([], [], **_SATURATION)),
        *[("* Budget ran out", Line2D([], [], lw=0))] * any(map(_ran_out, rows)),
    ]
    page.add_legend(entries)
    return page.figure


def _ran_out(row: Row) -> bool:
    return row.get("status") == "budget"


def _draw_row(axes: Axes, row: Row, lane: int, style: Style) -> None:
    stable, low, high, saturation = (finite(row, column) for column in CAPACITIES)
    upper, lower = lane - _OFFSET, lane + _OFFSET
    ends = [end for end in (low, high) if end is not None]
    if ends:
        axes.plot(ends, [upper] * len(ends), color=style.color, gid="bracket", **_BRACKET)
    if stable is None:
        _write_beside(axes, "not found", ends or [axes.get_xlim()[0]], upper, "black")
    else:
        axes.plot([stable], [upper], **style.line(label=style.label))
        _write_beside(axes, f"{stable:.3f}{'*' * _ran_out(row)}", [stable, *ends], upper, "black")
    if saturation is not None:
        axes.plot([saturation], [lower], gid="saturation", **_SATURATION)
        _write_beside(axes, f"{saturation:.3f}", [saturation], lower, _SATURATION["color"])


def _write_beside(axes: Axes, text: str, marks: Sequence[float], y: float, color: str) -> None:
    """On the side of the marks that has more room."""
    left, right = axes.get_xlim()
    to_right = right - max(marks) > min(marks) - left
    axes.annotate(
        text,
        (max(marks) if to_right else min(marks), y),
        (5 if to_right else -5, 0),
        textcoords="offset points",
        horizontalalignment="left" if to_right else "right",
        verticalalignment="center_baseline",
        color=color,
        fontsize=6.5,
        bbox={"facecolor": "white", "linewidth": 0, "pad": 0.3},
        in_layout=False,
    )
