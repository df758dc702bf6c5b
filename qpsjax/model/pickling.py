"""Lets a tuple of closures be pickled, as the call that built it."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

Functions = TypeVar("Functions", bound=NamedTuple)


@dataclasses.dataclass(eq=False)
class _Call:
    """A call, which is made again when it is unpickled."""

    function: Callable[..., Any]
    arguments: tuple
    result: Any = None

    def __reduce__(self) -> tuple:
        return self.function, self.arguments


class _Field:
    """A function that is pickled as a field of what a call gives."""

    def __init__(self, function: Callable[..., Any], call: _Call, name: str) -> None:
        functools.update_wrapper(self, function)
        self._function, self._call, self._name = function, call, name

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._function(*args, **kwargs)

    def __reduce__(self) -> tuple:
        return getattr, (self._call, self._name)


def picklable(built: Functions, build: Callable[..., Functions], *arguments: Any) -> Functions:
    """`built`, which `build(*arguments)` gives, with functions that can be pickled."""
    call = _Call(build, arguments)
    functions = {name: part for name, part in built._asdict().items() if inspect.isfunction(part)}
    call.result = built._replace(
        **{name: _Field(function, call, name) for name, function in functions.items()}
    )
    return call.result


def reduced(functions: tuple) -> tuple:
    """A `__reduce__` for tuples that are known by identity: it repeats the call that built one."""
    first = functions[0]
    if isinstance(first, _Field) and first._call.result is functions:
        return first._call.__reduce__()
    return type(functions), tuple(functions)
