"""Heat maps with a cell for each VOQ: of a traffic matrix, and of the flows' figures."""

import collections
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from qpsjax.errors import InputError
from qpsjax.plots.columns import METRICS, Row
from qpsjax.plots.labels import PATTERN_TITLES, describe, wrap
from qpsjax.plots.page import Page, paper_style
from qpsjax.plots.seeds import seeds_if_repeated
from qpsjax.plots.styles import scheduler_styles
from qpsjax.results.columns import USUAL
from qpsjax.results.flows import ENOUGH_PACKETS

_WORKLOAD = ("pattern", "arrivals", "ports", "burst", "sizes", *USUAL, "seed")
_FLOW_METRICS = {"mean_delay", "throughput", "loss_rate"}
_MAX_COLUMNS, _MAX_MAPS, _MAX_TICKS, _NAME_WIDTH = 4, 64, 32, 16
_UNRANKED = "0.75"


def _scale(values: np.ndarray) -> Normalize:
    """Logarithmic if the values span more than a factor of 30."""
    values = values[np.isfinite(values)]
    low, high = values.min(initial=np.inf), values.max(initial=0)
    if not high:
        return Normalize(0, 1)
    least = max(values[values > 0].min(), high * 1e-6)
    return LogNorm(least, high) if high > 30 * least else Normalize(min(low, 0.9 * high), high)


def _draw_map(axes: Axes, values: np.ndarray, names: Sequence[str], scale: Normalize) -> AxesImage:
    ticks = range(0, len(names), -(-len(names) // _MAX_TICKS))
    labels = [n if len(n := names[t]) <= _NAME_WIDTH else f"…{n[1 - _NAME_WIDTH :]}" for t in ticks]
    size = 7 if len(ticks) <= 16 else 4.5
    axes.set_xticks(ticks, labels, rotation=90, fontsize=size, parse_math=False)
    axes.set_yticks(ticks, labels, fontsize=size, parse_math=False)
    axes.tick_params(length=1.5, pad=1)
    axes.set(xlabel="Output", ylabel="Input")
    colors = matplotlib.colormaps["viridis"]
    return axes.imshow(np.maximum(values, scale.vmin or 0), colors, scale, interpolation="nearest")


def _page(columns: int, lines: int, side: float, given: Sequence[Axes], maps: int) -> Page:
    return Page((side * columns + 0.8, (side + 0.35) * lines), given, maps)


def traffic_figure(
    matrix: np.ndarray, names: Sequence[str], title: str, given: Sequence[Axes] = ()
) -> Figure:
    """The heat map of a traffic matrix."""
    with paper_style(given):
        page, values = _page(1, 1, 4.2, given, 1), np.where(matrix > 0, matrix, np.nan)
        image = _draw_map(axes := page.panel(111), values, names, _scale(values))
        axes.set_title(wrap(title, 60))
        page.figure.colorbar(image, ax=axes, label="Traffic, in its own unit", shrink=0.8)
        return page.figure


def _at_one_load(rows: Sequence[Row], load: float | None) -> list[list[Row]]:
    """Each workload's rows at that load, or at its highest."""
    groups = collections.defaultdict(list)
    for row in rows:
        if load in (None, row["load"]):
            groups[tuple(row.get(name) for name in _WORKLOAD)].append(row)
    if not groups:
        loads = ", ".join(f"{load:g}" for load in sorted({row["load"] for row in rows}))
        raise InputError(f"load: these results have no flows at {load:g}, only at {loads}")
    highest = [max(row["load"] for row in group) for group in groups.values()]
    return [
        [r for r in g if r["load"] == top] for g, top in zip(groups.values(), highest, strict=True)
    ]


def _matrices(rows: Sequence[Row], metric: str) -> tuple[np.ndarray, np.ndarray]:
    """The values that are ranked, and a mark on those that are not."""
    values, marks = np.full((2, rows[0]["ports"], rows[0]["ports"]), np.nan)
    for row in rows:
        if row[metric] is None or (row["too_few"] and metric != "throughput"):
            marks[row["input"], row["output"]] = 1
        else:
            values[row["input"], row["output"]] = row[metric]
    return values, marks


def _draw_workload(places: Sequence[Axes], rows: Sequence[Row], metric: str) -> None:
    first, styles = rows[0], scheduler_styles(row["scheduler"] for row in rows)
    known = {row[end]: row[f"{end}_name"] for row in rows for end in ("input", "output")}
    names = [known.get(port, "") for port in range(first["ports"])]
    own = {name: [row for row in rows if row["scheduler"] == name] for name in styles}
    maps = [_matrices(flows, metric) for flows in own.values()]
    scale = _scale(np.array([values for values, _ in maps]))
    settings = describe(
        {name: first.get(name) for name in ("load", *_WORKLOAD[3:], "arrivals")}, rows
    )
    workload = wrap(f"{PATTERN_TITLES.get(first['pattern'], first['pattern'])}. {settings}", 44)
    for axes, name, (values, marks) in zip(places, styles, maps, strict=True):
        axes.imshow(marks, ListedColormap([_UNRANKED]), interpolation="nearest", gid="unranked")
        image = _draw_map(axes, values, names, scale)
        status = own[name][0]["status"]
        remark = f" ({status})" if status in ("unstable", "budget") else ""
        axes.set_title(f"{styles[name].label}{remark}\n{workload}", fontsize=7, parse_math=False)
    places[0].figure.colorbar(image, ax=places, label=METRICS[metric].label, shrink=0.8)


def flows_figure(
    rows: Sequence[Row], metric: str, load: float | None, given: Sequence[Axes] = ()
) -> Figure:
    """A map for each scheduler and workload. Those of one workload share their colours."""
    if metric not in _FLOW_METRICS:
        raise InputError(f"metric: flows have {', '.join(sorted(_FLOW_METRICS))}; got {metric!r}")
    groups = _at_one_load(seeds_if_repeated(rows), load)
    counts = [len({row["scheduler"] for row in group}) for group in groups]
    if sum(counts) > _MAX_MAPS:
        raise InputError(f"flows: these need {sum(counts)} maps, and a figure holds {_MAX_MAPS}")
    columns = min(max(counts), _MAX_COLUMNS)
    lines = [-(-count // columns) for count in counts]
    with paper_style(given):
        page = _page(columns, sum(lines), 3.0, given, sum(counts))
        for index, (group, count) in enumerate(zip(groups, counts, strict=True)):
            first = sum(lines[:index]) * columns + 1
            places = [page.panel(sum(lines), columns, first + k) for k in range(count)]
            _draw_workload(places, group, metric)
        unranked = f"Under {ENOUGH_PACKETS} packets, or no value"
        blank = Patch(facecolor="white", edgecolor="0.5", linewidth=0.5)
        page.add_legend([(unranked, Patch(facecolor=_UNRANKED)), ("No traffic", blank)])
        return page.figure
