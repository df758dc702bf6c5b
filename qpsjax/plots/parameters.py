"""Rows against a parameter. Schedulers that differ in it alone become one curve, or one column."""

import collections
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

from qpsjax.plots.columns import Row, parameter_names
from qpsjax.plots.labels import OWN_LABEL
from qpsjax.results.parameters import built_in_options, of_hold
from qpsjax.schedulers import catalog

CATEGORY = "category of x"  # a key that rows gain here; with its spaces, it can be no user's


def _hold_without(row: Row, x: str) -> str:
    rule, *options = row["hold"].split(":")
    return ":".join(
        [rule, *(o for o, name in zip(options, of_hold(row), strict=True) if name != x)]
    )


def _label_without(label: str, x: str) -> str | None:
    """The label of a built-in or of a grid's scheduler, less one parameter. Others have none."""
    if x in built_in_options(label):
        return catalog.name_without(label, x)
    if call := re.fullmatch(r"([^(]+)\((\w+=.*)\)", label, re.S):
        arguments = re.split(r", (?=\w+=)", call[2])
        kept = [argument for argument in arguments if argument.partition("=")[0] != x]
        if len(kept) < len(arguments):
            return f"{call[1]}({', '.join(kept)})" if kept else call[1]
    return None


def _by_other_parameters(rows: Sequence[Row], x: str) -> dict[str, str]:
    """The curve of each label that does not spell its parameters: a `Parametric`'s, or a user's."""
    by_label = {row["scheduler"]: row for row in rows}
    names = [name for name in parameter_names(rows) if name != x]
    curves = collections.defaultdict(list)
    for label, row in by_label.items():
        function = label.partition("(")[0] if label.endswith(")") else ""
        others = [(k, row[k]) for k in names if row.get(k) is not None and k not in of_hold(row)]
        curves[function, ", ".join(f"{k}={value}" for k, value in others)].append(label)
    found: dict[str, str] = {}
    for (function, arguments), labels in curves.items():
        name = f"{function}({arguments})" if function and arguments else function
        are_one_family = len({by_label[label][x] for label in labels}) == len(labels)
        found |= {label: name or ", ".join(labels) if are_one_family else label for label in labels}
    return found


def as_curves(rows: Sequence[Row], x: str) -> list[Row]:
    """The rows with labels and hold rules that leave out the parameter `x`."""
    varied = [row for row in rows if row.get(x) is not None and x not in of_hold(row)]
    curves = {row["scheduler"]: _label_without(row["scheduler"], x) for row in varied}
    curves |= _by_other_parameters([row for row in varied if not curves[row["scheduler"]]], x)
    # A scheduler that is called as a curve is must not become a part of it.
    taken = {row["scheduler"] for row in rows} - curves.keys()
    curves = {k: f"{name} by {x}" if name in taken else name for k, name in curves.items()}
    return [
        {**row, OWN_LABEL: row["scheduler"]}
        | {"scheduler": curves.get(row["scheduler"]) or row["scheduler"]}
        | ({"hold": _hold_without(row, x)} if x in of_hold(row) else {})
        for row in rows
    ]


def are_numbers(values: Sequence[Any]) -> bool:
    """Whether these values have an order and a scale."""
    return all(isinstance(value, Real) and not isinstance(value, bool) for value in values)


def values_of(rows: Sequence[Row], name: str) -> list[Any]:
    """The values in a column: numbers from the least, and others as they come."""
    values = list(dict.fromkeys(row[name] for row in rows if row.get(name) is not None))
    return sorted(values) if are_numbers(values) else values


def repeated_at(rows: Sequence[Row], x: str, values: Sequence[Any]) -> list[Row]:
    """The rows, with each that has no parameter `x`, such as a rival's, at all of these values."""
    return [
        {**row, x: value}
        for row in rows
        for value in (dict.fromkeys(values) if row.get(x) is None else [row[x]])
    ]


def along_an_axis(rows: Sequence[Row], x: str) -> list[Row]:
    """The rows as curves against a parameter. Values that are no numbers stand at 0, 1, ..."""
    values = values_of(rows, x)
    rows = repeated_at(as_curves(rows, x), x, [values[0], values[-1]])
    if are_numbers(values):
        return rows
    return [{**row, x: values.index(row[x]), CATEGORY: str(row[x])} for row in rows]
