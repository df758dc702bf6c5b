"""Checks for single settings, and the list and range syntax of sweeps."""

import csv
import decimal
import math
import numbers
import os
import sys
from collections.abc import Iterable, Sequence
from keyword import iskeyword
from typing import Any

import numpy as np

from qpsjax.errors import InputError

MAX_POINTS = 100_000
ROUNDING_STEPS = 8  # to the next float, by which a short calculation may miss a decimal


def _as_float(value: Any) -> float:
    if isinstance(value, bool | np.bool_) or np.ndim(value):
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def refuse_traced(name: str, value: Any) -> None:
    """Refuses a setting that is, or lists, a value that JAX is tracing."""
    if (jax := sys.modules.get("jax")) is None:  # and then nothing is traced
        return
    parts = value.values() if type(value) is dict else value if type(value) in (list, tuple) else ()
    if any(isinstance(part, jax.core.Tracer) for part in (value, *parts)):
        remedy = "give a plain value, and loop over its values in Python"
        if name == "load":
            remedy = (
                "give a plain one, and trace switch.rates_at(load) or env.at_load(load) of pure"
            )
        elif name in ("pattern", "burst"):
            remedy = "build a pure.switch for each, stack their rates, and vmap over those"
        raise InputError(f"{name}: cannot be a value that jit, vmap or scan traces; {remedy}")


def number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """A setting as a finite float in a range."""
    result = _as_float(value)
    if not (low <= result <= high and math.isfinite(result)):
        valid = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise InputError(f"{name}: must be a number {valid}, got {value}")
    return result + 0.0  # not -0.0


def decimal_number(name: str, value: Any, low: float, high: float) -> float:
    """As `number`, for one that names a point: the 0.30000000000000004 of `np.linspace` is 0.3."""
    given = _as_float(value)
    is_single = getattr(value, "dtype", None) == np.float32
    short = float(f"{given:.{5 if is_single else 12}g}")
    step = math.ulp(short) * (2**29 if is_single else 1)
    return number(name, short if abs(given - short) <= ROUNDING_STEPS * step else value, low, high)


def whole(name: str, value: Any, low: int, high: int) -> int:
    """A setting as an integer in a range."""
    result = _as_float(value)
    if not (low <= result <= high and result.is_integer()):
        raise InputError(f"{name}: must be a whole number from {low} to {high}, got {value}")
    return int(result)


def truth(name: str, value: Any) -> bool:
    """A setting as a bool."""
    if np.ndim(value) or value not in (True, False, None):
        raise InputError(f"{name}: must be True or False, got {value!r}")
    return bool(value)


def path(name: str, value: Any, kind: str = "file") -> Any:
    """A setting that must be a path."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name}: must be the path of a {kind}, got {value!r}")
    return value


def directory(name: str, value: Any) -> Any:
    """A setting that must be the path of a directory."""
    return path(name, value, "directory")


def spelled(text: str) -> str:
    """A name in its one spelling: lower case, with underscores."""
    return text.strip().lower().replace("-", "_")


def choice(name: str, value: Any, valid: Sequence[str]) -> str:
    """A setting that must be one of these names."""
    if not isinstance(value, str) or spelled(value) not in valid:
        raise InputError(f"{name}: unknown value {value!r}; valid: {', '.join(valid)}")
    return spelled(value)


def items(name: str, value: Any) -> list[Any]:
    """One value, a list of them, or text with commas between them (quote one that has a comma)."""
    found: list[Any]
    if isinstance(value, str) and not os.path.isfile(value):
        found = [item.strip() for line in csv.reader(value.splitlines()) for item in line]
    elif isinstance(value, list | tuple | range):
        found = list(value)
    else:
        found = [value]
    if not found or any(isinstance(item, str) and not item for item in found):
        raise InputError(f"{name}: has an empty value; give one, or several with commas between")
    return found


def _expand_range(name: str, text: str) -> Iterable[decimal.Decimal]:
    """In decimal, so that 0.1:0.7:0.1 holds 0.3 and 0.7 exactly."""
    form = "start:stop:step with start <= stop and step > 0, as in 0.1:0.7:0.1"
    try:
        start, stop, step = map(decimal.Decimal, text.split(":"))
        count = int((stop - start) // step) + 1 if step > 0 and start <= stop else 0
    except (ValueError, ArithmeticError):
        raise InputError(f"{name}: {text!r} is not a range; use {form}") from None
    if not count:
        raise InputError(f"{name}: the range {text} is empty; use {form}")
    if count > MAX_POINTS:
        raise InputError(f"{name}: the range {text} has more than {MAX_POINTS} values")
    return (start + index * step for index in range(count))


def numeric_items(name: str, value: Any) -> list[Any]:
    """As `items`, with arrays and start:stop:step ranges spelled out."""
    if hasattr(value, "shape") and not isinstance(value, numbers.Number):
        array = np.asarray(value)  # whose floats keep their type, which says how exact they are
        value = list(array.flat) if array.dtype.kind == "f" and array.ndim < 2 else array.tolist()
    found: list[Any] = []
    for item in items(name, value):
        found += _expand_range(name, item) if isinstance(item, str) and ":" in item else [item]
    return found


def refuse_too_many(points: int) -> None:
    """Refuses a sweep of at least so many points, if that is past the limit."""
    if points > MAX_POINTS:
        raise InputError(f"a sweep takes at most {MAX_POINTS} points; split it")


def column_name(setting: str, name: Any) -> None:
    """Refuses a name that could not be a field of a row."""
    if not isinstance(name, str) or not name.isidentifier() or iskeyword(name) or name[0] == "_":
        raise InputError(
            f"{setting}: {name!r} cannot name a column; use letters, digits and _, "
            "start with a letter, and avoid Python's keywords"
        )
