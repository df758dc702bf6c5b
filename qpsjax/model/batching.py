"""Indexing and looping that stay cheap under `vmap`.

Each helper means what its plain JAX one-liner means; only its batching rule is its own.
"""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from qpsjax.model.kernels import in_one_kernel, stored

Carry = TypeVar("Carry")

Operation = Callable[[Array, Array], Array]

_REDUCTIONS: dict[Operation, Callable[[Array, tuple[int]], Array]] = {
    lax.add: lax.reduce_sum,
    lax.max: lax.reduce_max,
    lax.min: lax.reduce_min,
    lax.bitwise_or: lax.reduce_or,
    lax.bitwise_and: lax.reduce_and,
}
_LANES, _WIDE_LANES = 8, 16  # 32-bit words in a CPU's vectors
_FEW_ROWS = 8
_UNROLL = 4  # a turn of XLA's loop costs more than the update in it
_GATHER = lax.GatherDimensionNumbers((), (0,), (0,))


def over_ports(operation: Operation, values: Array) -> Array:
    """Reduces the last axis. In one kernel, that is vectorised only as an operation on slices."""
    lanes = _LANES if values.shape[-1] % (2 * _WIDE_LANES) else _WIDE_LANES
    while in_one_kernel() and values.shape[-1] % (2 * lanes) == 0:
        parts = jnp.split(values, math.gcd(values.shape[-1] // lanes, 8), axis=-1)
        values = stored(functools.reduce(operation, parts))
    return _REDUCTIONS[operation](values, (values.ndim - 1,))


def down_rows(operation: Operation, rows: Array) -> Array:
    """Reduces the first axis. Spelled out for a few rows, as a reduction is a kernel of its own."""
    if len(rows) <= _FEW_ROWS:
        return functools.reduce(operation, rows)
    return _REDUCTIONS[operation](stored(rows), (0,))


def _batched(size: int, flags: list[bool], *arrays: Array) -> list[Array]:
    return [
        array if flag else jnp.broadcast_to(array, (size, *array.shape))
        for flag, array in zip(flags, arrays, strict=True)
    ]


def _flattened(table: Array, index: Array) -> tuple[Array, Array]:
    """One long table for the batch, so that an index stays one number instead of a tuple."""
    starts = lax.broadcasted_iota(jnp.int32, index.shape, 0) * table.shape[1]
    return table.reshape(-1), index + starts


def _unsigned(index: Array) -> Array:
    """XLA clamps every index into range, and an unsigned one only from above."""
    return lax.convert_element_type(index, jnp.uint32)


@custom_vmap
def take(table: Array, index: Array) -> Array:
    """`table[index]` for a 1-D table. An index out of range, such as -1, reads any entry."""
    # Kept apart from the arithmetic around it, which could not be vectorised together with it.
    flat = _unsigned(stored(lax.reshape(stored(index), (index.size, 1))))
    found = stored(lax.gather(table, flat, _GATHER, (1,), mode="promise_in_bounds"))
    return lax.reshape(found, index.shape)


@take.def_vmap
def _take_batched(size: int, flags: list[bool], table: Array, index: Array) -> tuple[Array, bool]:
    if not flags[0]:
        return take(table, index), True
    return take(*_flattened(*_batched(size, flags, table, index))), True


def _one_by_one(combine: Operation, table: Array, index: Array, values: Array) -> Array:
    index, values = stored(index).reshape(-1), stored(values.astype(table.dtype)).reshape(-1)

    def entry(array: Array, at: Array) -> Array:
        return lax.dynamic_slice(array, (at,), (1,), allow_negative_indices=False)

    def update(turn: Array, table: Array) -> Array:
        at = _unsigned(lax.reshape(entry(index, turn), ()))
        value = combine(entry(table, at), entry(values, turn))
        return lax.dynamic_update_slice(table, value, (at,), allow_negative_indices=False)

    # At least two turns and no remainder: around updates outside a loop, XLA copies the table.
    unroll = max(n for n in range(1, _UNROLL + 1) if n == 1 or len(index) % n == 0 < len(index) - n)
    return lax.fori_loop(0, len(index), update, table, unroll=unroll)


def _scatter(
    operation: str, combine: Operation, unique: bool
) -> Callable[[Array, Array, Array], Array]:
    @custom_vmap
    def scatter(table: Array, index: Array, values: Array) -> Array:
        if in_one_kernel():
            return _one_by_one(combine, table, index, values)
        return getattr(table.at[index], operation)(
            values.astype(table.dtype),
            mode="promise_in_bounds",
            unique_indices=unique,
            wrap_negative_indices=False,
        )

    @scatter.def_vmap
    def _(size: int, flags: list[bool], *arrays: Array) -> tuple[Array, bool]:
        table, index, values = _batched(size, flags, *arrays)
        return scatter(*_flattened(table, index), values).reshape(table.shape), True

    return scatter


# `table.at[index].set(values)` and so on, for a 1-D table and indices in range.
put = _scatter("set", lambda old, new: new, unique=True)
add_at = _scatter("add", lax.add, unique=False)
max_at = _scatter("max", lax.max, unique=False)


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


def only_if(needed: Array, change: Callable[[Carry], Carry], carry: Carry) -> Carry:
    """`change(carry)`, for a change that does nothing unless `needed`. One kernel can skip it."""
    if not in_one_kernel():
        return change(carry)
    return lax.cond(_in_any_replica(needed), change, lambda same: same, carry)
