"""Reads a function as it is now.

JAX remembers the trace of each jitted function and loop body, and does not see that a global or
an attribute has changed since. A trace here belongs to a *moment*, and shares nothing with others.
"""

import contextlib
import gc
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax

# Part of the key of JAX's tracing caches.
_moment = jax.make_user_context(default_value=None)
_moments = itertools.count(1)


class Trace(NamedTuple):
    jaxpr: Any
    result: Any  # the pytree that the function returns, as shapes and types


def now() -> int:
    return next(_moments)


def is_active() -> bool:
    """Whether the running code is being read by `trace`, and so will be rewritten."""
    return _moment.value is not None


def at(moment: int) -> contextlib.AbstractContextManager[None]:
    return _moment(moment)


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    """Tracing makes objects by the million, and Python would search them for garbage as it goes."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def trace(function: Callable[..., Any], *arguments: Any, moment: int = 0) -> Trace:
    """Moment 0 is for this package's own code."""
    with at(moment), without_collecting():
        return Trace(*jax.make_jaxpr(function, return_shape=True)(*arguments))
