"""Reads a function as it is now.

JAX remembers the trace of each jitted function and loop body, and does not see that a global or
an attribute has changed since. So a trace here has a *code version*: a number that is part of the
key of those caches. Under a new number, JAX reads all the code again.
"""

import contextlib
import gc
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax

# Part of the key of JAX's tracing caches.
_code_version = jax.make_user_context(default_value=None)
_code_versions = itertools.count(1)


class TracedFunction(NamedTuple):
    """A function as JAX has read it, for arguments of fixed shapes and types."""

    jaxpr: Any
    result: Any  # the pytree that the function returns, as shapes and types


def new_code_version() -> int:
    """A code version that has not been used, under which JAX reads all code afresh."""
    return next(_code_versions)


def is_active() -> bool:
    """Whether the running code is being read by `trace`, and so will be rewritten."""
    return _code_version.value is not None


def using_version(code_version: int) -> contextlib.AbstractContextManager[None]:
    """A block in which JAX shares traces only with others of this code version."""
    return _code_version(code_version)


@contextlib.contextmanager
def gc_paused() -> Iterator[None]:
    """A block without Python's garbage collector, as tracing makes objects by the million."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def trace(function: Callable[..., Any], *arguments: Any, code_version: int = 0) -> TracedFunction:
    """The trace of a function. Version 0 is for this package's own code, which never changes."""
    with using_version(code_version), gc_paused():
        return TracedFunction(*jax.make_jaxpr(function, return_shape=True)(*arguments))
