"""The figure of messages: mean and 99th-percentile slowdown against size."""

import collections
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qpsjax.metrics import METRICS
from qpsjax.plots import scales
from qpsjax.plots.columns import Row
from qpsjax.plots.labels import workload_words, wrap
from qpsjax.plots.page import Page, check_tiers, paper_style
from qpsjax.plots.seeds import seeds_if_repeated
from qpsjax.plots.series import BAND_ALPHA, draw_series, grey_mark, read_point
from qpsjax.plots.styles import Style, scheduler_styles
from qpsjax.plots.sweep import extent_of
from qpsjax.results.columns import POINT_COLUMNS

BOTH = ("mean_slowdown", "p99_slowdown")
BY_SIZE = (*BOTH, "mean_completion")


def _title(row: Row) -> str:
    return wrap(
        workload_words(
            {name: row.get(name) for name in ("pattern", *POINT_COLUMNS[3:], "seed")}, [row]
        ),
        44,
    )


def _draw_panel(axes: Axes, rows: Sequence[Row], metric: str, styles: dict[str, Style]) -> None:
    series = {
        style: [
            read_point(row, row["mean_size"], metric) for row in rows if row["scheduler"] == name
        ]
        for name, style in styles.items()
    }
    axes.set_title(_title(rows[0]), parse_math=False)
    axes.set(xlabel="Message size (packets)", ylabel=METRICS[metric].label)
    axes.grid(True)
    scales.set_size_axis(axes, [row["mean_size"] for row in rows])
    scales.set_delay_axis(axes, extent_of([p for points in series.values() for p in points]), 0)
    for style, points in series.items():
        if points:
            draw_series(axes, points, style)


def sizes_figure(rows: Sequence[Row], metrics: Sequence[str], given: Sequence[Axes] = ()) -> Figure:
    """From the rows of sizes.csv: a row of panels for each workload."""
    groups = collections.defaultdict(list)
    for row in seeds_if_repeated(rows):
        groups[tuple(row.get(name) for name in (*POINT_COLUMNS[1:], "seed"))].append(row)
    check_tiers(len(groups))
    styles = scheduler_styles(row["scheduler"] for row in rows)
    with paper_style(given):
        page = Page((3.5 * len(metrics), 2.6 * len(groups)), given, len(metrics) * len(groups))
        for group in groups.values():
            for metric in metrics:
                axes = page.panel(len(groups), len(metrics), len(page.panels) + 1)
                _draw_panel(axes, group, metric, styles)
        entries = [(style.label, Line2D([], [], **style.line())) for style in styles.values()]
        if any(row["status"] == "budget" for row in rows):
            entries.append(("Hollow: out of budget", grey_mark("o")))
        page.add_legend(
            [*entries, ("Confidence interval", Patch(facecolor="0.2", alpha=BAND_ALPHA))]
        )
        return page.figure
