"""What theory says about the mean delay: a bound, a floor and the limit in heavy traffic."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from qpsjax.errors import InputError
from qpsjax.model.patterns import is_random, pattern_name
from qpsjax.model.sizes import NAMED
from qpsjax.model.traffic import ARRIVAL_MODELS
from qpsjax.plots.columns import Row, finite
from qpsjax.plots.page import LegendEntries
from qpsjax.results.columns import USUAL, as_rows
from qpsjax.results.rows import bound_at
from qpsjax.settings.declared import TrafficSettings
from qpsjax.settings.workloads import workloads

_LINES: dict[str, dict[str, Any]] = {
    "delay_bound": {"label": "QPS-1 bound", "color": "black", "linestyle": (0, (5, 2))},
    "delay_floor": {"label": "Output-queued floor", "color": "0.45", "linestyle": (0, (1, 1.2))},
    "heavy_traffic_delay": {"label": "Heavy-traffic limit", "color": "0.25", "linestyle": "-."},
}
# The bound has a pole; following it further than this from the data would flatten the data.
_REACH = 30
# Below this the heavy-traffic formula rises as the load falls, which no delay does.
_HEAVY_LOAD = 0.5


def draw_guides(axes: Axes, guides: Sequence[Row], x: str) -> None:
    """Draws the lines that theory gives."""
    for column, line in _LINES.items():
        shown = [(guide, delay) for guide in guides if (delay := _delay(guide, column))]
        if not shown:
            continue
        if x not in shown[0][0]:
            axes.axhline(shown[0][1], zorder=1.8, **line)
        else:
            xs, delays = zip(*sorted({(guide[x], delay) for guide, delay in shown}), strict=True)
            marker = "_" if len(xs) == 1 else ""
            axes.plot(xs, delays, marker=marker, markersize=10, zorder=1.8, **line)


def guide_extent(guides: Sequence[Row], delays: Sequence[float]) -> list[float]:
    """The delays that an axis must also show for the guides to be seen beside `delays`."""
    positive = [delay for delay in delays if delay > 0]
    extent = []
    for column in _LINES:
        values = [delay for guide in guides if (delay := _delay(guide, column))]
        near = [
            v for v in values if positive and min(positive) / _REACH < v < max(positive) * _REACH
        ]
        extent += near or values
    return extent


def guide_legend(panels: Sequence[Axes]) -> LegendEntries:
    """The legend's entries for those lines that were drawn."""
    drawn = {line.get_label() for axes in panels for line in axes.lines}
    return [
        (line["label"], Line2D([], [], **line))
        for line in _LINES.values()
        if line["label"] in drawn
    ]


def _delay(guide: Row, column: str) -> float | None:
    delay = finite(guide, column)
    return delay if delay is not None and delay > 0 else None


def that_hold(guides: Sequence[Row], rows: Sequence[Row]) -> list[Row]:
    """Only the floor is proven for a switch with speed-up, and for an optical one."""
    is_plain = all(row.get(name, usual) == usual for row in rows for name, usual in USUAL.items())
    unproven = {} if is_plain else dict.fromkeys(["delay_bound", "heavy_traffic_delay"])
    return [{**guide, **unproven} for guide in guides]


def guides_for(rows: Sequence[Row]) -> list[dict]:
    """Bounds over each curve's range of loads, where the row names its traffic in full."""
    if any("load" not in row for row in rows):
        raise InputError(
            "bounds: they are on the delay, which capacity results and drains do not have"
        )
    if any(row.get("buffer") for row in rows):
        raise InputError("bounds: they do not hold for a switch with finite buffers")
    if all(row["arrivals"] not in ARRIVAL_MODELS for row in rows):
        raise InputError("bounds: nothing is proved of arrivals of your own")
    names = ("pattern", "ports", "arrivals", "burst", "sizes")
    loads: dict[tuple, list[float]] = {}
    for row in rows:
        own_chain = row["arrivals"] == "markov" and row.get("burst") is None
        own_sizes = (sizes := row.get("sizes")) and sizes not in NAMED and not str(sizes).isdigit()
        is_named = pattern_name(row["pattern"]) == row["pattern"] and not (own_chain or own_sizes)
        is_named &= not is_random(row["pattern"])  # whose bounds differ from seed to seed
        if is_named and row["arrivals"] in ARRIVAL_MODELS and row.get("load"):
            loads.setdefault(tuple(map(row.get, names)), []).append(row["load"])
    found = [
        bound_at(workload.at(float(load)), workload.columns)
        for traffic, seen in loads.items()
        for workload in workloads(TrafficSettings(**dict(zip(names, traffic, strict=True))))
        for load in np.unique(np.linspace(min(seen), max(seen), 60).round(6))
    ]
    return [
        row if row["load"] >= _HEAVY_LOAD else row | {"heavy_traffic_delay": None}
        for row in as_rows(found)
    ]
