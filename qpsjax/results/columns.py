"""The columns of a list of rows: which are shown, in what order, and those that a user adds."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any

from qpsjax.metrics import FEATURES, METRICS, measures_among, of_measure, table_for
from qpsjax.model.fabric import Fabric

USUAL = vars(Fabric())  # what a row means if it has no such column
POINT_COLUMNS = ("scheduler", "pattern", "arrivals", "ports", "load", "burst", "sizes", *USUAL)
_NO_COLUMNS = {"flows", "by_size", "messages"}
_OFF = USUAL | {"dark_share": 0}


@functools.cache
def _widened(kind: type, extra: tuple[str, ...]) -> type:
    def by_value(row: Any) -> tuple:  # as pickle could not find the class by its name
        return make_row, (kind, vars(row))

    fields = [(name, Any, None) for name in extra]
    namespace = {"__reduce__": by_value, "__doc__": kind.__doc__, "__module__": kind.__module__}
    options: Any = {"frozen": True, "kw_only": True, "repr": False, "namespace": namespace}
    return dataclasses.make_dataclass(kind.__name__, fields, bases=(kind,), **options)


def make_row(kind: Any, figures: Mapping[str, Any]) -> Any:
    """A row of this dataclass. Figures that it has no field for become fields too, for pandas."""
    known = {field.name for field in dataclasses.fields(kind)}
    extra = tuple(name for name in figures if name not in known)
    return (_widened(kind, extra) if extra else kind)(**figures)


def point_columns(rows: Iterable[Mapping[str, Any]]) -> tuple[str, ...]:
    """The columns that name the points of these rows: the seed too, if they have several."""
    return (*POINT_COLUMNS, "seed") if len({row.get("seed") for row in rows}) > 1 else POINT_COLUMNS


def _is_in_use(name: str, rows: list[dict[str, Any]], settings: object) -> bool:
    feature = FEATURES[name]
    of_metrics = (metric.name for metric in METRICS.values() if metric.needs == name)
    columns = (*feature.settings, *feature.columns, *of_metrics)
    return (
        any(getattr(settings, setting, None) for setting in feature.settings)
        or any(row["arrivals"] in feature.arrivals for row in rows)
        or any(
            row.get(column) not in (None, _OFF.get(column)) for row in rows for column in columns
        )
    )


def _left_out(names: Iterable[str], rows: list[dict[str, Any]], settings: object) -> set[str]:
    unused = {name for name in FEATURES if not _is_in_use(name, rows, settings)}
    left_out = _NO_COLUMNS.union(*(FEATURES[name].columns for name in unused))
    for metric in table_for(measures_among(names)).values():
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
