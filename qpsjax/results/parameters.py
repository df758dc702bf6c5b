"""The columns that hold the parameters of a row's scheduler, and the options of its hold rule.

They follow `note`, which is the last of the other columns.
"""

import contextlib
import re
from collections.abc import Iterable, Mapping
from typing import Any, Self

from qpsjax.errors import InputError
from qpsjax.metrics import measures_among, of_measure
from qpsjax.model.holding import NO_RULE, parse_hold
from qpsjax.results.columns import NO_COLUMNS, class_for
from qpsjax.schedulers import catalog


def parameters_among(columns: Iterable[str]) -> list[str]:
    """The names of the parameters among a row's columns or fields."""
    names = list(columns)
    measures = map(of_measure, measures_among(names))
    others = NO_COLUMNS.union(*((*metric.columns, *metric.difference) for metric in measures))
    last = names[names.index("note") + 1 :] if "note" in names else []
    return [name for name in last if name not in others]


def of_hold(row: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a row's hold rule."""
    return parse_hold(row.get("hold") or NO_RULE).columns


def built_in_options(label: str) -> dict[str, Any]:
    """The rounds and options of the built-in scheduler that has this label, if there is one."""
    with contextlib.suppress(InputError):
        if catalog.canonical_name(label) == label:
            return catalog.parameters_of(label)
    return {}


def by_labels(row: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters of a row that was stored without them: those that its labels spell."""
    return built_in_options(row["scheduler"]) | of_hold(row)


def as_stored(record: Mapping[str, Any], row: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters of a stored point, whose other columns are `row`."""
    return record["parameters"] if "parameters" in record else by_labels(row)


class WithParameters:
    """The base of the rows that have a scheduler."""

    def __new__(cls, /, **columns: Any) -> Self:
        """Takes any parameters, so that `Result(**dataclasses.asdict(row))` gives the row back."""
        return object.__new__(class_for(cls, columns))

    @property
    def parameters(self) -> dict[str, Any]:
        """The scheduler's parameters and the hold rule's options. Each is a field too."""
        columns = vars(self)
        return {
            name: columns[name]
            for name in parameters_among(columns)
            # None is the value only where a grid's label says so. Elsewhere it is another row's.
            if columns[name] is not None or re.search(rf"\b{name}=None\b", columns["scheduler"])
        }
