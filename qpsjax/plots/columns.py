"""The columns that figures read, and the checks that rows have them."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

from qpsjax.errors import InputError
from qpsjax.metrics import FEATURES, METRICS, Metric, measures_among, of_measure, table_for
from qpsjax.plots.drains import drain_settings
from qpsjax.results.columns import USUAL, is_drain
from qpsjax.results.drains import Drain
from qpsjax.results.rows import RESERVED_NAMES

Row = Mapping[str, Any]


NUMERIC_AXES = ("load", "burst", "ports", "speedup", "buffer", "reconfiguration")
CAPACITY_AXES = ("speedup", "reconfiguration")
AXES = (*NUMERIC_AXES, "scheduler")
GUIDES = ("delay_bound", "delay_floor", "heavy_traffic_delay")
_STATUSES = ("converged", "fixed", "budget", "unstable", "replayed")
CAPACITIES = ("max_stable_load", "stable_low", "stable_high", "saturation_throughput")


def _difference_of(metric: Metric) -> Metric:
    name, *ends = metric.difference
    label = f"{metric.label}, less the baseline's"
    return Metric(name, label, tuple(ends), needs="baseline", is_linear=True, least=-math.inf)


_DIFFERENCES = {m.difference[0]: _difference_of(m) for m in METRICS.values() if m.difference}


def metric_named(name: str) -> Metric:
    """What is known of a column of numbers. Any that has no entry is shown as a measure is."""
    if known := METRICS.get(name) or _DIFFERENCES.get(name):
        return known
    measure = name.removesuffix("_difference")
    if measure != name:
        return _difference_of(of_measure(measure))
    # A row that is unstable holds no mean, so whatever number it does hold is valid.
    return of_measure(name)._replace(exists_if_unstable=name in RESERVED_NAMES)


def check_metric(rows: Sequence[Row], metric: Metric, is_usual: bool) -> None:
    """Refuses a metric of which these rows have no numbers. The usual one may be empty."""
    if not is_usual and all(row.get(metric.name) is None for row in rows):
        known = (*metrics_of(rows), *_DIFFERENCES, CAPACITIES[0])
        valid = ", ".join(k for k in known if any(row.get(k) is not None for row in rows))
        remedy = f"it needs {FEATURES[metric.needs].remedy}" if metric.needs else f"valid: {valid}"
        raise InputError(f"metric: these results have no {metric.name}; {remedy}")
    for row, column in itertools.product(rows, (*metric.columns, *metric.difference)):
        if not isinstance(row.get(column), Real | None):
            raise InputError(f"metric: {column} must hold numbers, got {row[column]!r}")


def finite(row: Row, column: str) -> float | None:
    """A row's number in a column, or None if it has no finite one."""
    value = row.get(column)
    return float(value) if value is not None and math.isfinite(value) else None


def is_capacity(row: Row) -> bool:
    """Whether a row comes from a capacity search."""
    return "max_stable_load" in row


def metrics_of(rows: Sequence[Row]) -> dict[str, Metric]:
    """The table of metrics, with the measures that these rows have."""
    return table_for(measures_among(dict.fromkeys(name for row in rows for name in row)))


def parameter_names(rows: Sequence[Row]) -> list[str]:
    """The parameters that have a value in some row. Pandas may have moved their columns."""
    names = dict.fromkeys(name for row in rows for name, value in row.items() if value is not None)
    measures = (metric for name, metric in metrics_of(rows).items() if name not in METRICS)
    taken = RESERVED_NAMES.union(*((*metric.columns, *metric.difference) for metric in measures))
    taken = taken.union(Drain.__dataclass_fields__ if drain_settings(rows) else ())
    return [name for name in names if name not in taken]


def check_names(rows: Sequence[Row]) -> None:
    """Refuses rows that do not say what was run and how it ended, or that are of two kinds."""
    if len({(is_capacity(row), is_drain(row)) for row in rows}) > 1:
        raise InputError("rows: must all be of one kind: results, capacities or drains")
    for number, row in enumerate(rows, 1):
        _check_point(row, f"row {number}", ("scheduler", "pattern", "status"))


def check_run_rows(rows: Sequence[Row], x: str | None, metric: str) -> None:
    """Refuses rows that cannot be drawn as this metric against x."""
    if len(set(map(is_drain, rows))) > 1:
        raise InputError("plot: drains and run rows cannot share a figure")
    own = drain_settings(rows)
    axes = ["ports", "reconfiguration", *own, "scheduler"] if own else [*AXES]
    if x is not None and x not in (axes := [*axes, *parameter_names(rows)]):
        raise InputError(f"x: must be one of {', '.join(axes + ['size'] * (not own))}; got {x!r}")
    for number, row in enumerate(rows, 1):
        where = f"row {number}"
        needed = ("ports",) if own else ("arrivals", "ports", "load")
        _check_point(row, where, ("scheduler", "pattern", *needed))
        _check_numbers(row, where, (*metric_named(metric).columns, "confidence", *own))
        if row.get("status") not in _STATUSES:
            raise InputError(
                f"plot: {where}: status must be one of {', '.join(_STATUSES)}; "
                f"got {row.get('status')!r}"
            )
    if x == "burst" and all(row.get("burst") is None for row in rows):
        raise InputError("x: these results have no burst size; use load, ports or scheduler")
    if x in (*USUAL, *own) and all(row.get(x) is None for row in rows):
        raise InputError(f"x: these results have no {x}; it needs a run with --{x}")
    check_metric(rows, metric_named(metric), is_usual=metric == "mean_delay")


def check_capacity_rows(rows: Sequence[Row], x: str | None, metric: str) -> None:
    """Refuses capacity rows that cannot be drawn against x."""
    if not all(is_capacity(row) for row in rows):
        raise InputError("plot: capacity rows and run rows cannot share a figure")
    axes = ["scheduler", *(name for name in CAPACITY_AXES if name in rows[0])]
    if x is not None and x not in (axes := axes + parameter_names(rows)):
        raise InputError(f"x: these capacity results are drawn by {', '.join(axes)}; got {x!r}")
    if metric != "mean_delay":
        raise InputError("metric: capacity results have no choice of metric; leave it out")
    for number, row in enumerate(rows, 1):
        _check_point(row, f"row {number}", ("scheduler", "pattern", "arrivals", "ports"))
        _check_numbers(row, f"row {number}", CAPACITIES)


def check_guides(guides: Sequence[Row]) -> None:
    """Refuses rows of bounds that cannot be drawn."""
    for number, guide in enumerate(guides, 1):
        _check_point(guide, f"guide {number}", ("pattern", "arrivals", "ports", "load"))
        _check_numbers(guide, f"guide {number}", GUIDES)


def _check_point(row: Row, where: str, required: Iterable[str]) -> None:
    for column in required:
        if row.get(column) in (None, ""):
            raise InputError(f"plot: {where} has no {column}")
        if column not in NUMERIC_AXES and not isinstance(row[column], str):
            raise InputError(f"plot: {where}: {column} must be a name, got {row[column]!r}")
    _check_numbers(row, where, NUMERIC_AXES)
    for column in NUMERIC_AXES:
        value = row.get(column)
        may_be_zero = column in ("load", "reconfiguration")
        if value is not None and not (0 < value < math.inf or (may_be_zero and value == 0)):
            raise InputError(f"plot: {where}: {column} must be positive and finite, got {value}")


def _check_numbers(row: Row, where: str, columns: Iterable[str]) -> None:
    for column in columns:
        if not isinstance(row.get(column), Real | None):
            raise InputError(f"plot: {where}: {column} must be a number, got {row[column]!r}")
