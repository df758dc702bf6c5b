"""From what a user names or passes as `measure` to functions, by the names of their columns."""

import importlib
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.measures import MEASURES
from qpsjax.metrics import of_measure
from qpsjax.model import user_code
from qpsjax.settings import importing

Measures = dict[str, Callable[[Any], Any]]
_NAMES = ", ".join(MEASURES)


def built_in(name: str) -> Callable[[Any], Any] | None:
    """The built-in measure of this name, if there is one."""
    if name not in MEASURES:
        return None
    return getattr(importlib.import_module(f"qpsjax.measures.{name}"), name)


def _named(given: Any, name: Any = None) -> Iterator[tuple[Any, Any]]:
    """Each function in a value, with its name."""
    if isinstance(given, Mapping) and name is None:
        for key, function in given.items():
            yield from _named(function, key)
    elif isinstance(given, str) and ":" in given:
        found = importing.load("measure", given, _NAMES)
        is_single = not isinstance(found, Mapping)
        yield from _named(found, name or (given.rpartition(":")[2] if is_single else None))
    elif isinstance(given, str) and (function := built_in(values.spelled(given))):
        yield name or function.__name__, function
    elif callable(given):
        yield importing.name_of(given) if name is None else name, given
    else:
        raise InputError(
            f"measure: unknown value {given!r}; valid: {_NAMES}, or your own: a function of one "
            "slot, a dict of them by name, or MODULE:NAME"
        )


def _check_name(name: Any) -> None:
    if name == "<lambda>":
        raise InputError(
            'measure: a lambda has no name; pass a dict, as in {"longest": lambda ...}'
        )
    values.column_name("measure", name)


def resolve_measures(given: Any, columns: Collection[str]) -> Measures:
    """The measures in one value, a list or a dict. Their columns must not be among `columns`."""
    found: Measures = {}
    taken, is_empty = set(columns), given is None or (isinstance(given, list | tuple) and not given)
    for item in () if is_empty else values.items("measure", given):
        for name, function in _named(item):
            _check_name(name)
            if found.get(name) is function:
                continue
            metric = of_measure(name)
            if clashes := taken & {*metric.columns, *metric.difference}:
                raise InputError(
                    f"measure: {name} would need the column {min(clashes)}, which is taken; "
                    "give it another name"
                )
            if not user_code.accepts(function, 1):
                raise InputError(f"measure: {name} must be a function of one argument, the slot")
            found[name] = function
            taken |= {*metric.columns, *metric.difference}
    return found
