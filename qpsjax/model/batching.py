"""Indexing and looping that stay cheap under `vmap`.

Each helper means what its plain JAX one-liner means; only its batching rule is its own.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

Carry = TypeVar("Carry")


def once(value: Carry) -> Carry:
    """Stores `value`, which XLA's CPU backend would compute again in every kernel that reads it.

    On a GPU, computing it again is cheaper than the extra kernel.
    """
    return lax.platform_dependent(value, cpu=lax.optimization_barrier, default=_unchanged)


def _unchanged(value: Carry) -> Carry:
    return value


def least(rows: Array) -> Array:
    """`rows.min(axis=0)`. Spelled out for a few rows, as a reduction is a kernel of its own."""
    return functools.reduce(jnp.minimum, rows) if len(rows) <= 8 else rows.min(axis=0)


def compiler_options(platform: str) -> dict[str, Any]:
    """Turns off two passes of XLA's CPU backend, for speed alone.

    In JAX 0.10 the first drops the barriers of `once` before fusing. The second splits kernels over
    threads, when each core already has a device of its own.
    """
    passes = "cse_barrier_expander,cpu-parallel-task-assigner"
    return {"xla_disable_hlo_passes": passes} if platform == "cpu" else {}


def _batched(size: int, flags: list[bool], *arrays: Array) -> list[Array]:
    return [
        array if flag else jnp.broadcast_to(array, (size, *array.shape))
        for flag, array in zip(flags, arrays, strict=True)
    ]


def _flattened(table: Array, index: Array) -> tuple[Array, Array]:
    """One long table for the batch, so that an index stays one number instead of a tuple."""
    starts = lax.broadcasted_iota(jnp.int32, index.shape, 0) * table.shape[1]
    return table.reshape(-1), index + starts


@custom_vmap
def take(table: Array, index: Array) -> Array:
    """`table[index]` for a 1-D table and indices in range."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


@take.def_vmap
def _take_batched(size: int, flags: list[bool], table: Array, index: Array) -> tuple[Array, bool]:
    if not flags[0]:
        return take(table, index), True
    return take(*_flattened(*_batched(size, flags, table, index))), True


def _scatter(operation: str, unique: bool) -> Callable[[Array, Array, Array], Array]:
    @custom_vmap
    def scatter(table: Array, index: Array, values: Array) -> Array:
        return getattr(table.at[index], operation)(
            values, mode="promise_in_bounds", unique_indices=unique, wrap_negative_indices=False
        )

    @scatter.def_vmap
    def _(size: int, flags: list[bool], *arrays: Array) -> tuple[Array, bool]:
        table, index, values = _batched(size, flags, *arrays)
        return scatter(*_flattened(table, index), values).reshape(table.shape), True

    return scatter


# `table.at[index].set(values)` and so on, for a 1-D table and indices in range.
put = _scatter("set", unique=True)
add_at = _scatter("add", unique=False)
max_at = _scatter("max", unique=False)


@custom_vmap
def _in_any_replica(flag: Array) -> Array:
    return jnp.any(flag)


@_in_any_replica.def_vmap
def _(size: int, flags: list[bool], flag: Array) -> tuple[Array, bool]:
    return _in_any_replica(flag), False


def repeat_while(
    unfinished: Callable[[Carry], Array], body: Callable[[Carry], Carry], carry: Carry
) -> Carry:
    """`lax.while_loop` for a body that changes nothing once its switch has finished.

    All replicas then loop together, which spares `vmap` a masked copy of the carry on each turn.
    """
    return lax.while_loop(lambda now: _in_any_replica(unfinished(now)), body, carry)
