"""Rewrites a function for speed inside a user's own `jit`, `vmap` and `scan`."""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.extend.core import jaxpr_as_fun

from qpsjax.errors import InputError
from qpsjax.lowering import tracing, varying
from qpsjax.lowering.admission import has_disabled_types
from qpsjax.lowering.evaluation import as_written
from qpsjax.lowering.graph import Rules, equations_in, flattened
from qpsjax.lowering.identity import Identity
from qpsjax.lowering.options import Strategy
from qpsjax.lowering.rewrite import replay

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


def _is_traced(leaf: Any) -> bool:
    return isinstance(leaf, jax.core.Tracer)


def _traced_afresh(function: Callable[..., Any], *arguments: Any) -> tracing.TracedFunction:
    # Under a plain number, which keeps no trace: here one may hold the tracers of a user's `jit`.
    return tracing.trace(function, *arguments, code_version=int(tracing.new_code_version()))


def _refuse_if_too_large(jaxpr: Any) -> None:
    """The rules index a batch's array as one, by 32-bit integers."""
    made = (variable.aval for eqn in equations_in(jaxpr) for variable in eqn.outvars)
    for aval in itertools.chain(jaxpr.in_avals, made):
        if math.prod(shape := getattr(aval, "shape", ())) >= 2**31:
            raise InputError(
                f"vmap: this batch has an array of shape {shape}, and the limit is 2^31 - 1 "
                "entries; run it in parts, as with jax.lax.map(..., batch_size=...)"
            )


def _replayed(traced: tracing.TracedFunction) -> Callable[..., list[Array]]:
    """The rules must see a batch's real shapes, so `vmap` starts again from the plain trace."""

    @custom_vmap
    def run(*arrays: Array) -> list[Array]:
        return jax.tree.leaves(replay(traced, Strategy.PORTABLE, *arrays))

    @run.def_vmap
    def _(size: int, flags: list[bool], *arrays: Array) -> tuple[list[Array], list[bool]]:
        axes = tuple(0 if flag else None for flag in flags)
        batched = jax.vmap(jaxpr_as_fun(traced.jaxpr), axes)
        whole_batch = tracing.trace(batched, *map(varying.unvarying, arrays))
        _refuse_if_too_large(whole_batch.jaxpr)
        results = _replayed(whole_batch)(*arrays)
        return results, [True] * len(results)

    return run


def portable(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """The function, rewritten by `Strategy.PORTABLE` wherever a user's own code traces it.

    It runs as it was written when called eagerly, or if a gradient could pass through it.
    """

    @functools.wraps(function)
    def run(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Returned:
        leaves, tree = jax.tree.flatten((args, kwargs))
        arrays = list(filter(_is_traced, leaves))
        if tracing.is_active() or not arrays:
            return function(*args, **kwargs)

        def of_arrays(*given: Array) -> Returned:
            fresh = iter(given)
            args, kwargs = jax.tree.unflatten(
                tree, [next(fresh) if _is_traced(a) else a for a in leaves]
            )
            return function(*args, **kwargs)

        traced = _traced_afresh(of_arrays, *map(varying.unvarying, arrays))
        has_floats = any(jnp.issubdtype(aval.dtype, jnp.inexact) for aval in traced.jaxpr.out_avals)
        captures = any(map(_is_traced, traced.jaxpr.consts))
        if not (has_floats or traced.jaxpr.effects or captures):
            results = _replayed(traced)(*map(lax.stop_gradient, arrays))
        elif not varying.axes_of(arrays):
            return replay(traced, Strategy.PLAIN, *arrays)
        elif has_floats and re.search("custom_[jv][jv]p", str(traced.jaxpr)):
            return function(*args, **kwargs)  # a graph would lose these rules for its gradient
        elif has_disabled_types(traced.jaxpr):
            return function(*args, **kwargs)
        else:
            results = as_written(flattened(traced.jaxpr, Rules()), arrays)
        return jax.tree.unflatten(jax.tree.structure(traced.result), results)

    return run


@dataclasses.dataclass(frozen=True)
class _CacheKey:
    identity: Identity
    traced: tracing.TracedFunction = dataclasses.field(compare=False)


@functools.partial(jax.jit, static_argnums=0)
def _run(known: _CacheKey, *arrays: Array) -> Any:
    return replay(known.traced, Strategy.PORTABLE, *arrays)


def never_stale(function: Callable[..., Returned], *arrays: Array) -> Returned:
    """`jax.jit(function)(*arrays)`, but traced in every call, and compiled if it has changed."""
    if tracing.is_active() or any(map(_is_traced, arrays)):
        return portable(function)(*arrays)
    traced = _traced_afresh(function, *arrays)
    if any(map(_is_traced, traced.jaxpr.consts)):
        return replay(traced, Strategy.PLAIN, *arrays)
    return _run(_CacheKey(Identity(traced), traced), *arrays)
