"""The columns of a list of rows: which are shown, in what order, and those that a user adds."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qpsjax.metrics import FEATURES, METRICS, measures_among, of_measure, table_for
from qpsjax.model.fabric import Fabric
from qpsjax.model.holding import HOLD_OPTIONS
from qpsjax.schedulers.catalog import FAMILIES

USUAL = vars(Fabric())  # what a row means if it has no such column
POINT_COLUMNS = ("scheduler", "pattern", "arrivals", "ports", "load", "burst", "sizes", *USUAL)
DRAIN_COLUMNS = ("scheduler", "pattern", "ports", "packets", "reconfiguration", "hold", "window")
NO_COLUMNS = {"flows", "by_size", "messages"}
_COUNTS = (family.counts for family in FAMILIES.values())
_OF_SCHEDULERS = (option.name for family in FAMILIES.values() for option in family.options)
OPTIONS = tuple(dict.fromkeys([*_COUNTS, *_OF_SCHEDULERS, *HOLD_OPTIONS]))  # of all built-ins
_OFF = USUAL | {"dark_share": 0}


def _compared(row: Any) -> frozenset:
    values = ((f.name, getattr(row, f.name)) for f in dataclasses.fields(row) if f.compare)
    return frozenset((name, value) for name, value in values if value is not None)


@functools.cache
def _widened(kind: type, extra: tuple[str, ...]) -> type:
    namespace = {
        "__new__": lambda cls, /, **_: object.__new__(cls),  # It is widened no further.
        # Pickle could not find the class by its name.
        "__reduce__": lambda row: (make_row, (kind, vars(row))),
        # A CSV file keeps neither the order of a row's parameters, nor those that are None.
        "__eq__": lambda row, other: isinstance(other, kind) and _compared(row) == _compared(other),
        "__hash__": lambda row: hash(_compared(row)),
        "declared_class": kind,
        "__doc__": kind.__doc__,
        "__module__": kind.__module__,
    }
    fields = [(name, Any, None) for name in extra]
    options: Any = {"frozen": True, "kw_only": True, "repr": False, "eq": False}
    return dataclasses.make_dataclass(
        kind.__name__, fields, bases=(kind,), namespace=namespace, **options
    )


def class_for(kind: Any, names: Iterable[str]) -> Any:
    """This dataclass, or one derived from it, that has a field for each of these names."""
    extra = tuple(name for name in names if name not in kind.__dataclass_fields__)
    return _widened(kind, extra) if extra else kind


def make_row(kind: Any, figures: Mapping[str, Any]) -> Any:
    """A row of this dataclass. Figures that it has no field for become fields too, for pandas."""
    return class_for(kind, figures)(**figures)


def with_options(kind: Any) -> Any:
    """Gives a class a field for each of `OPTIONS`, so all built-ins' rows have the same fields."""
    for name in OPTIONS:
        kind.__annotations__[name] = Any
        setattr(kind, name, None)
    return kind


def with_same_fields(rows: list[Any]) -> list[Any]:
    """The rows, each with None for a parameter that only others have."""
    if len({type(row) for row in rows}) < 2:
        return rows
    names = dict.fromkeys(name for row in rows for name in vars(row))
    kind = getattr(rows[0], "declared_class", type(rows[0]))
    return [make_row(kind, names | vars(row)) for row in rows]


def is_drain(row: Mapping[str, Any]) -> bool:
    """Whether a row, or a point's columns, are those of a drain."""
    return "packets" in row and "arrivals" not in row


def point_columns(rows: Sequence[Mapping[str, Any]]) -> tuple[str, ...]:
    """The columns that name the points of these rows: the seed too, if they have several."""
    names = DRAIN_COLUMNS if rows and is_drain(rows[0]) else POINT_COLUMNS
    return (*names, "seed") if len({row.get("seed") for row in rows}) > 1 else names


def _is_in_use(name: str, rows: list[dict[str, Any]], settings: object) -> bool:
    feature = FEATURES[name]
    of_metrics = (metric.name for metric in METRICS.values() if metric.needs == name)
    columns = (*feature.settings, *feature.columns, *of_metrics)
    return (
        any(getattr(settings, setting, None) for setting in feature.settings)
        or any(row.get("arrivals") in feature.arrivals for row in rows)
        or any(
            row.get(column) not in (None, _OFF.get(column)) for row in rows for column in columns
        )
    )


def _left_out(names: Iterable[str], rows: list[dict[str, Any]], settings: object) -> set[str]:
    unused = {name for name in FEATURES if not _is_in_use(name, rows, settings)}
    left_out = NO_COLUMNS.union(*(FEATURES[name].columns for name in unused))
    measures = measures_among(names)
    options = (name for name in OPTIONS if name not in (*measures, *point_columns(rows)))
    left_out.update(name for name in options if all(row.get(name) is None for row in rows))
    for metric in table_for(measures).values():
        left_out.update(metric.columns if metric.needs in unused else ())
        left_out.update(metric.difference if {metric.needs, "baseline"} & unused else ())
    return left_out


def _in_order(names: list[str], first: Iterable[str]) -> list[str]:
    """The point first. Measures follow the other figures, and their differences the others."""
    measures = list(map(of_measure, measures_among(names)))
    before = {
        "baseline": [name for metric in measures for name in metric.columns],
        "estimator": [name for metric in measures for name in metric.difference],
    }
    placed = (moved for name in names for moved in (*before.get(name, ()), name))
    return [name for name in dict.fromkeys([*first, *placed]) if name in names]


def as_rows(results: list[Any], settings: object = None) -> list[dict[str, Any]]:
    """Results as dicts with the same keys, without the columns of features that are not in use."""
    rows = [vars(result) for result in results]
    names = list(dict.fromkeys(name for keys in dict.fromkeys(map(tuple, rows)) for name in keys))
    left_out = _left_out(names, rows, settings)
    shown = [name for name in _in_order(names, point_columns(rows)) if name not in left_out]
    return [{name: row.get(name) for name in shown} for row in rows]
