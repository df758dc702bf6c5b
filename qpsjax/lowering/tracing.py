"""Reads a function as it is now, and reads a user's only once.

JAX remembers the trace of each jitted function and loop body, and does not see that a global or
an attribute has changed since. So a trace here has a *code version*: a number that is part of the
key of those caches. Under a new number, JAX reads all the code again.

Within one version, `read_once` keeps the trace of each of a user's functions. All programs, their
keys in the cache and a directory's record of the code are made from that trace, so they agree even
if the function would give another the next time.
"""

import contextlib
import gc
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun

# Part of the key of JAX's tracing caches.
_code_version = jax.make_user_context(default_value=None)
_code_versions = itertools.count(1)


class TracedFunction(NamedTuple):
    """A function as JAX has read it, for arguments of fixed shapes and types."""

    jaxpr: Any
    result: Any  # the pytree that the function returns, as shapes and types


class CodeVersion(int):
    """A code version that keeps what `read_once` has traced under it."""

    def __init__(self, number: int) -> None:
        self.replays: dict[Hashable, Callable[..., Any]] = {}


def new_code_version() -> CodeVersion:
    """A code version that has not been used, under which JAX reads all code afresh."""
    return CodeVersion(next(_code_versions))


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


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.generic)


def _with_arrays(leaves: list[Any], arrays: Iterable[Any]) -> list[Any]:
    """The leaves, with these in place of those that are arrays or stand for one."""
    fresh = iter(arrays)
    return [next(fresh) if isinstance(leaf, jax.ShapeDtypeStruct) else leaf for leaf in leaves]


def _as_types(leaves: list[Any]) -> list[Any]:
    return [jax.ShapeDtypeStruct(a.shape, a.dtype) if _is_array(a) else a for a in leaves]


def _replay_of(function: Callable[..., Any], tree: Any, leaves: list[Any], version: int) -> Any:
    """From the arrays among these arguments to the result, by way of one trace of the function."""
    returned = []

    def of_arrays(*arrays: jax.Array) -> list[jax.Array]:
        arguments, keywords = jax.tree.unflatten(tree, _with_arrays(leaves, arrays))
        made, made_tree = jax.tree.flatten(function(*arguments, **keywords))
        returned.append((made_tree, _as_types(made)))
        return list(filter(_is_array, made))

    types = (leaf for leaf in leaves if isinstance(leaf, jax.ShapeDtypeStruct))
    run = jaxpr_as_fun(trace(of_arrays, *types, code_version=version).jaxpr)
    ((made_tree, made),) = returned

    def replay(*arrays: jax.Array) -> Any:
        return jax.tree.unflatten(made_tree, _with_arrays(made, run(*arrays)))

    vars(replay)["function"] = function  # which must outlive its `id` in the key
    return replay


def read_once(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """`function(*arguments, **keywords)`, from the code version's one trace for these shapes."""
    version = _code_version.value
    if not isinstance(version, CodeVersion):
        return function(*arguments, **keywords)
    leaves, tree = jax.tree.flatten((arguments, keywords))
    types = _as_types(leaves)
    if (key := (id(function), tree, *types)) not in version.replays:
        # A plain number, as what this function calls may capture its tracers.
        version.replays[key] = _replay_of(function, tree, types, int(version))
    return version.replays[key](*filter(_is_array, leaves))
