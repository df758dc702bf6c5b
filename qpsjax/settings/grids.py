"""A grid of schedulers: one for each combination of some parameters' values."""

import dataclasses
import functools
import inspect
import itertools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.model import user_code
from qpsjax.schedulers import catalog
from qpsjax.schedulers.parametric import Parametric, checked_parameters
from qpsjax.settings import importing

Make = Callable[[dict[str, Any]], Any]
# As in study.py:weighted(alpha=0.5:2:0.5, rounds=1,3)
_ARGUMENTS = r"\(([^()]*=[^()]*)\)"
_WORDS = {"true": True, "false": False, "none": None}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GridScheduler:
    """One scheduler of a grid: `make_scheduler(parameters)`."""

    make_scheduler: Make
    parameters: dict[str, Any]
    columns: dict[str, Any]  # the parameters as its rows have them
    of_floats: Make  # `make_scheduler` with the other values fixed; one object for each program
    source: str = ""  # the MODULE:NAME of `make_scheduler`, if it was given so

    @property
    def arguments(self) -> str:
        """Its parameters, as its label has them."""
        return ", ".join(f"{name}={_as_text(value)}" for name, value in self.columns.items())

    def __repr__(self) -> str:
        return f"{importing.name_of(self.make_scheduler)}({self.arguments})"

    def is_same(self, other: "GridScheduler") -> bool:
        """Whether both have one function and equal values."""
        makers = [member.source or member.make_scheduler for member in (self, other)]
        return makers[0] == makers[1] and self.columns == other.columns

    def made(self) -> Any:
        """The scheduler, in any form that `estimate` accepts. Its floats are data."""
        if floats := {name: v for name, v in self.parameters.items() if isinstance(v, float)}:
            return Parametric(self.of_floats, floats)
        return user_code.call(f"scheduler: {self!r}", self.of_floats, {})


class _Choice(NamedTuple):
    """One value of a parameter."""

    value: Any
    column: Any


def _as_text(value: Any) -> str:
    """Floats lose the last digit, in which `np.linspace` gives 0.30000000000000004."""
    return str(float(f"{value:.15g}") if isinstance(value, float) else value)


def _as_column(name: str, value: Any) -> Any:
    if value is None or isinstance(value, int | float | str):
        return value
    text = importing.name_of(value) if callable(value) else " ".join(str(value).split())
    if text == "<lambda>" or " at 0x" in text or len(text) > 40:
        raise InputError(
            f"{name}: {value!r} has no short name for its rows; "
            f'pass a dict, as in {name}={{"first": ...}}'
        )
    return text


def _as_python(value: Any) -> Any:
    """A number of NumPy's or JAX's as Python's, by its shortest digits: 0.1 stays 0.1."""
    if getattr(value, "shape", None) != ():
        return value
    scalar = np.asarray(value)[()]
    return float(str(scalar)) if isinstance(scalar, np.floating) else np.asarray(value).item()


def _choices(name: str, given: Any) -> list[_Choice]:
    """The values of one parameter, without repeats."""
    values.column_name("grid", name)
    is_listed = isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) > 0
    listed = given.values() if isinstance(given, Mapping) else given if is_listed else [given]
    if not (every := list(map(_as_python, listed))):
        raise InputError(f"{name}: has no values; give one, or a list")
    for value in every:
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{name}: must be finite, got {value}; None can stand for no limit")
    checked_parameters({name: [value for value in every if isinstance(value, float)]})
    names = list(map(_as_python, given)) if isinstance(given, Mapping) else every
    found: dict[str, _Choice] = {}
    for value, label in zip(every, names, strict=True):
        choice = _Choice(value, _as_column(name, label))
        earlier = found.setdefault(_as_text(choice.column), choice).value
        if earlier is not value and not (isinstance(value, int | float | str) and earlier == value):
            raise InputError(f"{name}: two values are called {choice.column}; pass a dict")
    return list(found.values())


def _check_function(make: Any, names: list[str]) -> None:
    form = f'a function of one dict, in which it finds parameters["{names[0]}"]'
    if not callable(make):
        raise InputError(f"make_scheduler: must be {form}; got {make!r}")
    takes_keywords = user_code.accepts(make, 0, **dict.fromkeys(names))
    if not user_code.accepts(make, 1) or (takes_keywords and _first_argument(make) in names):
        raise InputError(f"make_scheduler: must be {form}")


def _first_argument(function: Callable[..., Any]) -> str | None:
    try:
        return next(iter(inspect.signature(function).parameters), None)
    except ValueError:  # no signature to read
        return None


def _with_fixed(make: Make, parameters: dict[str, Any], floats: dict[str, Any]) -> Any:
    return make(parameters | floats)


def combinations(make: Make, given: dict[str, Any], source: str = "") -> list[GridScheduler]:
    """The schedulers of a grid. The last parameter changes fastest."""
    if not given:
        raise InputError("grid: needs a parameter and its values, as in alpha=[0.5, 1.0]")
    _check_function(make, list(given))
    choices = [_choices(name, listed) for name, listed in given.items()]
    if math.prod(map(len, choices)) > values.MAX_POINTS:
        raise InputError(f"grid: takes at most {values.MAX_POINTS} combinations")
    programs: dict[tuple, Make] = {}
    members = []
    for chosen in itertools.product(*choices):
        parameters = {name: choice.value for name, choice in zip(given, chosen, strict=True)}
        columns = {name: choice.column for name, choice in zip(given, chosen, strict=True)}
        fixed = tuple(None if isinstance(choice.value, float) else id(choice) for choice in chosen)
        of_floats = programs.setdefault(fixed, functools.partial(_with_fixed, make, parameters))
        members.append(GridScheduler(make, parameters, columns, of_floats, source))
    return members


def _parsed(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)


def from_text(text: str) -> list[GridScheduler]:
    """The grid that `MODULE:NAME(alpha=0.5:2:0.5, rounds=1,3)` names. Other text names none."""
    call, text = re.fullmatch(rf"(.+:\w+){_ARGUMENTS}", text.strip()), text.replace(";", ",")
    if not call:
        if re.search(r"\w\([^()]*=[^/]*$", text):
            raise InputError(
                f"scheduler: write a grid as MODULE:NAME(alpha=0.5,1.0, rounds=1,3); got {text!r}"
            )
        return []
    given: dict[str, list[Any]] = {}
    name = ""
    for word in re.split("[,;]", call[2]):
        if "=" in word:
            name, _, word = (part.strip() for part in word.partition("="))
            if given.setdefault(name, []):
                raise InputError(f"scheduler: {text!r} sets {name} twice")
        if not name or not word.strip():
            raise InputError(f"scheduler: {text!r} lacks a name or a value, as in (alpha=0.5,1.0)")
        given[name] += [_parsed(str(item)) for item in values.numeric_items(name, [word.strip()])]
    return combinations(importing.load("scheduler", call[1], catalog.FORMS), given, call[1])


def listed(given: Any) -> list[Any]:
    """The schedulers in a list or a text. A grid's commas do not part them."""
    if isinstance(given, str):
        given = re.sub(rf"(?<=\w){_ARGUMENTS}(?=\s*(,|$))", _without_commas, given)
    return values.items("scheduler", given)


def _without_commas(arguments: re.Match[str]) -> str:
    return arguments[0].replace(",", ";")
