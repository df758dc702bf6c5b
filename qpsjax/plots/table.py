"""Rows as a table for a paper: a column for each scheduler, and a line for each value of x."""

from collections.abc import Sequence
from typing import Any

from qpsjax.errors import InputError
from qpsjax.metrics import Metric
from qpsjax.plots import drains, parameters
from qpsjax.plots.cells import Cell, Number, cells_of
from qpsjax.plots.columns import (
    Row,
    check_metric,
    check_names,
    is_capacity,
    metric_named,
    metrics_of,
    parameter_names,
)
from qpsjax.plots.grid import varying_axis
from qpsjax.plots.labels import PATTERN_TITLES, axis_label, plain_number, workload_words
from qpsjax.plots.markup import WRITERS, Table
from qpsjax.plots.scaled import with_scaled_backlog
from qpsjax.plots.seeds import seeds_if_repeated
from qpsjax.plots.styles import scheduler_styles
from qpsjax.results.columns import POINT_COLUMNS, USUAL
from qpsjax.settings.drawing import Tabulating

_CAPACITY = Metric("max_stable_load", "Maximum stable load", ("stable_low", "stable_high"))
_HIGHER_IS_BETTER = {"throughput", "saturation_throughput", "matching_size", "delivered_share"}
_HIGHER_IS_BETTER |= {_CAPACITY.name}


def _settings(rows: Sequence[Row]) -> tuple[str, ...]:
    return (*POINT_COLUMNS[1:], *drains.drain_settings(rows), "seed")


def _metric(rows: Sequence[Row], name: str | None) -> Metric:
    """The metric of this name, or the rows' main one."""
    usual = _CAPACITY.name if is_capacity(rows[0]) else "mean_delay"
    usual = drains.main_metric(rows) if drains.drain_settings(rows) else usual
    metric = _CAPACITY if (name or usual) == _CAPACITY.name else metric_named(str(name or usual))
    check_metric(rows, metric, is_usual=metric.name == usual)
    return metric


def _better_end(rows: Sequence[Row], metric: Metric) -> str:
    """Whether the lowest or the highest is the best. A difference goes as its metric does."""
    of = (m.name for m in metrics_of(rows).values() if metric.name in m.difference[:1])
    return "highest" if next(of, metric.name) in _HIGHER_IS_BETTER else "lowest"


def _x(rows: Sequence[Row], x: str | None) -> str:
    """By default the setting with the most values, as in a figure."""
    if x is None:
        return varying_axis(rows)
    names = parameter_names(rows)
    valid = ["scheduler", *(k for k in _settings(rows) if parameters.values_of(rows, k)), *names]
    if x not in valid:
        raise InputError(f"x: must be one of {', '.join(valid)}; got {x!r}")
    return x


def _label(name: str, value: Any) -> Cell:
    if parameters.are_numbers([value]):
        return Number(plain_number(value) if float(f"{value:g}") == value else f"{value:.15g}")
    if value is None:
        return "none"
    return PATTERN_TITLES.get(value, value) if name == "pattern" else str(value)


def _caption(rows: Sequence[Row], common: Row, metric: Metric, best: str, cells: list[Cell]) -> str:
    figures = [cell for cell in cells if isinstance(cell, Number)]
    levels = {row.get("confidence") for row in rows}
    level = f"{100 * rows[0]['confidence']:g}% " if len(levels) == 1 and all(levels) else ""
    kind = "bracket" if metric is _CAPACITY else f"{level}interval"
    widths = f", with the half-width of its {kind}" * any(cell.half_width for cell in figures)
    workload = workload_words(common, rows)
    sentences = [
        metric.label + widths,
        workload if common.get("pattern") else workload[:1].upper() + workload[1:],
        f"Bold is significantly the {best} in its line" * any(cell.is_bold for cell in figures),
        "A dagger marks a run that may be too short" * any(cell.is_doubtful for cell in figures),
    ]
    return " ".join(f"{sentence}." for sentence in sentences if sentence)


def _lines(rows: Sequence[Row], keys: Sequence[str]) -> dict[tuple, dict[str, Row]]:
    """Each line's rows, by its values of `keys` and then by their schedulers."""
    orders = [
        {value: place for place, value in enumerate([*parameters.values_of(rows, key), None])}
        for key in keys
    ]
    lines: dict[tuple, dict[str, Row]] = {}
    for row in rows:
        line = lines.setdefault(tuple(map(row.get, keys)), {})
        if line.setdefault(row["scheduler"], row) != row:
            raise InputError(f"rows: two of {row['scheduler']} have all their settings in common")
    return {k: lines[k] for k in sorted(lines, key=lambda k: list(map(dict.get, orders, k)))}


def table_of(rows: Sequence[Row], settings: Tabulating) -> str:
    """The text of the table that the options ask for."""
    check_names(rows)
    rows = [{**USUAL, **row} for row in rows]
    rows = with_scaled_backlog(rows) if settings.metric == "scaled_backlog" else rows
    metric, x = _metric(rows, settings.metric), _x(rows, settings.x)
    best = settings.best or _better_end(rows, metric)
    beats_unstable = best == _better_end(rows, metric)
    rows = rows if x == "seed" else seeds_if_repeated(rows)
    if x in parameter_names(rows):
        values = parameters.values_of(rows, x)
        rows = parameters.repeated_at(parameters.as_curves(rows, x), x, values)
    rows = rows if x == "hold" else drains.with_holds_in_labels(rows)

    others = [name for name in _settings(rows) if name != x]
    varied = [name for name in others if len({row.get(name) for row in rows}) > 1]
    keys = varied if x == "scheduler" else [*varied, x]
    styles = scheduler_styles(names := list(dict.fromkeys(row["scheduler"] for row in rows)))
    blocks: dict[tuple, list[list[Cell]]] = {}
    for key, line in _lines(rows, keys).items():
        cells = cells_of(list(map(line.get, names)), metric, best, beats_unstable)
        blocks.setdefault(key[:-1], []).append([*map(_label, keys, key), *cells])

    common = {name: rows[0].get(name) for name in others if name not in varied}
    every = [cell for block in blocks.values() for line in block for cell in line]
    headings = [
        axis_label(key, rows) or (key.title() if key in _settings(rows) else key) for key in keys
    ]
    table = Table(
        _caption(rows, common, metric, best, every),
        [*headings, *(styles[name].label for name in names)],
        list(blocks.values()),
        len(keys),
    )
    return WRITERS[settings.format](table)
