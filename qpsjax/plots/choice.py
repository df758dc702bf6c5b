"""Which figure some rows, recordings or a matrix get, with the user's options."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qpsjax.errors import InputError
from qpsjax.model.matrices import checked_rates
from qpsjax.model.traffic import kind_of
from qpsjax.plots import draw, guides, heat, sizes
from qpsjax.plots.circuits import circuits_figure
from qpsjax.plots.columns import Row, parameter_names
from qpsjax.plots.timeline import timeline_figure
from qpsjax.results.columns import as_rows
from qpsjax.results.drains import Drain, DrainRecording
from qpsjax.results.parameters import WithParameters
from qpsjax.results.recording import Recording
from qpsjax.results.rows import Capacity, Result, flow_rows, size_rows
from qpsjax.settings.drawing import Drawing, PlotSettings


class Details(NamedTuple):
    """Functions that give the rows of flows.csv and of sizes.csv, or none."""

    by_flow: Callable[[], Sequence[Row]] = list
    by_size: Callable[[], Sequence[Row]] = list


def _by_size(rows: Sequence[Row], drawing: Drawing, axes: Sequence[Axes]) -> Figure:
    if not rows:
        raise InputError("x: these results have no sizes; it needs a stable run with messages")
    if drawing.bounds or drawing.metric not in (Drawing.metric, *sizes.BY_SIZE):
        raise InputError(f"metric: sizes have {', '.join(sizes.BY_SIZE)}, and no bounds")
    return sizes.sizes_figure(
        rows, sizes.BOTH if drawing.metric == Drawing.metric else [drawing.metric], axes
    )


def of_rows(
    rows: Sequence[Row], details: Details, drawing: Drawing, axes: Sequence[Axes] = ()
) -> Figure:
    """The figure of these rows that the options ask for."""
    if not drawing.flows:
        if drawing.load is not None:
            raise InputError("load: picks the maps of flows; leave it out")
        is_open = (drawing.x, drawing.metric, drawing.bounds) == (None, Drawing.metric, False)
        are_messages = all(kind_of(row.get("arrivals", "")).has_messages for row in rows)
        is_by_size = drawing.x == "size" and "size" not in parameter_names(rows)
        classes = details.by_size() if is_by_size or (is_open and are_messages) else []
        if classes or is_by_size:
            return _by_size(classes, drawing, axes)
        lines = guides.guides_for(rows) if drawing.bounds else []
        return draw.build_figure(rows, x=drawing.x, metric=drawing.metric, guides=lines, axes=axes)
    if drawing.x or drawing.bounds:
        raise InputError("flows: a heat map takes neither x nor bounds")
    if not (flows := details.by_flow()):
        raise InputError("flows: these results have none; it needs a run with --flows")
    return heat.flows_figure(flows, drawing.metric, drawing.load, axes)


def _items(given: Any) -> list[Any]:
    if isinstance(given, WithParameters | Recording | DrainRecording | Mapping):
        return [given]
    if hasattr(given, "to_dict") and "scheduler" in given:  # pandas has NaN for no value
        return [
            {k: None if v != v else v for k, v in row.items()} for row in given.to_dict("records")
        ]
    try:
        return list(np.asarray(given) if hasattr(given, "__array__") else given)
    except TypeError:
        raise InputError(f"rows: must be rows, recordings or a directory; got {given!r}") from None


def rows_in(given: Any) -> Sequence[Row]:
    """Whatever a user gave to `table`, as dicts."""
    if not (items := _items(given)):
        raise InputError("rows: there are none")
    if all(isinstance(item, WithParameters) for item in items):
        return list(map(vars, items))
    if not all(isinstance(item, Mapping) for item in items):
        raise InputError("rows: must be rows, or the directory that holds them")
    return items


def _axes(given: Any) -> list[Axes]:
    axes = [] if given is None else np.ravel(np.array(given, object)).tolist()
    if not all(isinstance(item, Axes) for item in axes):
        raise InputError(f"ax: must be matplotlib axes, one for each panel; got {given!r}")
    return axes


def _of_items(items: list[Any], settings: PlotSettings, axes: list[Axes]) -> Figure:
    def are(kind: Any) -> bool:
        return all(isinstance(item, kind) for item in items)

    if are(Result) or are(Capacity) or are(Drain):
        rows = as_rows(items)
        details = Details(lambda: list(flow_rows(items, rows)), lambda: size_rows(items, rows))
        return of_rows(rows, details, settings, axes)
    if are(Mapping):
        return of_rows(items, Details(), settings, axes)
    if not (are(Recording) or are(DrainRecording) or are(np.ndarray | list)):
        raise InputError("rows: must all be of one kind: results, capacities, drains or recordings")
    for name in Drawing.declared().keys() - {"out"}:
        if getattr(settings, name) != getattr(Drawing, name):
            raise InputError(f"{name}: applies only to rows; leave it out")
    if are(Recording):
        return timeline_figure(items, axes)
    if are(DrainRecording):
        return circuits_figure(items, axes)
    matrix = checked_rates("rows", items)
    return heat.traffic_figure(matrix, list(map(str, range(len(matrix)))), "", axes)


def figure_for(given: Any, settings: PlotSettings) -> Figure:
    """The figure of whatever a user gave to `plot`, saved if `out` says so."""
    if not (items := _items(given)):
        raise InputError("rows: there are none to draw")
    figure = _of_items(items, settings, _axes(settings.ax))
    if settings.out is not None:
        draw.save(figure, Path(settings.out).expanduser())
    return figure
