"""Stable sorts and `top_k`, which one kernel cannot hold as they are."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.lowering.admission import holds_numbers
from qpsjax.lowering.graph import Op, Replacement, Rule
from qpsjax.lowering.hints import stored
from qpsjax.lowering.rules.order import numeric_order, total_order
from qpsjax.lowering.rules.scatters import entry, with_entry

# Up to here, comparing all pairs in vectors is faster than moving entries one at a time.
_SHORT = 256
_DIGIT_BITS = 8
_FEW_BEST = 8


def _ranks_by_counting(keys: Sequence[Array]) -> Array:
    """Each entry's place in its row, from the number of entries that come before it."""
    places = lax.broadcasted_iota(jnp.int32, keys[0].shape, 1)

    def count(at: Array, ranks: Array) -> Array:
        is_before = at < places
        for key in reversed(keys):
            other = lax.dynamic_index_in_dim(key, at, 1, allow_negative_indices=False)
            is_before = (other < key) | ((other == key) & is_before)
        return ranks + is_before

    return lax.fori_loop(0, places.shape[1], count, jnp.zeros_like(places))


def _by_digit(digits: Array, order: Array) -> Array:
    """One pass of a radix sort."""
    counts = jnp.zeros(2**_DIGIT_BITS, jnp.int32).at[digits].add(1, mode="promise_in_bounds")

    def place(turn: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        digit = entry(digits, turn).reshape(())
        at = entry(now[0], digit)
        placed = with_entry(now[1], at.reshape(()), entry(order, turn))
        return with_entry(now[0], digit, at + 1), placed

    starts = jnp.cumsum(counts, dtype=jnp.int32) - counts
    return lax.fori_loop(0, len(order), place, (starts, jnp.zeros_like(order)))[1]


def _order_by_radix(keys: Sequence[Array]) -> Array:
    """The indices that sort one row."""

    def one_pass(words: Array, turn: Array, order: Array) -> Array:
        shifted = words >> (turn * _DIGIT_BITS).astype(words.dtype)
        digits = shifted.astype(jnp.uint8).astype(jnp.uint32)
        return lax.cond(digits.max() > 0, lambda: _by_digit(digits[order], order), lambda: order)

    order = lax.iota(jnp.int32, len(keys[0]))
    for key in reversed(keys):
        # From the least key up: unsigned, and mostly with high digits of 0, which need no pass.
        words = (key - key.min()).astype(f"uint{8 * key.dtype.itemsize}")
        order = lax.fori_loop(0, key.dtype.itemsize, functools.partial(one_pass, words), order)
    return order


def _is_supported(op: Op) -> bool:
    return all(map(holds_numbers, op.inputs)) and 0 < op.inputs[0].aval.size < 2**31


def _sort(op: Op) -> Replacement | None:
    axis = op.params["dimension"]

    def sort(*arrays: Array) -> list[Array]:
        shape = jnp.moveaxis(arrays[0], axis, -1).shape
        tables = [jnp.moveaxis(array, axis, -1).reshape(-1, shape[-1]) for array in arrays]
        keys = [stored(numeric_order(table)) for table in tables[: op.params["num_keys"]]]
        rows = lax.broadcasted_iota(jnp.int32, keys[0].shape, 0)
        if shape[-1] <= _SHORT:
            at = rows, _ranks_by_counting(keys)
            tables = [jnp.zeros_like(t).at[at].set(t, mode="promise_in_bounds") for t in tables]
        else:
            at = rows, lax.map(_order_by_radix, keys)
            tables = [table[at] for table in tables]
        return [jnp.moveaxis(table.reshape(shape), -1, axis) for table in tables]

    # Where equal entries can be told apart, an unstable sort has an order of its own for them.
    is_plain = len(op.inputs) == 1 and op.inputs[0].aval.dtype.kind in "biu"
    return sort if _is_supported(op) and (op.params["is_stable"] or is_plain) else None


def _top_k(op: Op) -> Replacement | None:
    count, axis = op.params["k"], op.params["axis"]

    def top_k(array: Array) -> list[Array]:
        order, places = total_order(array), lax.broadcasted_iota(jnp.int32, array.shape, axis)
        if count > _FEW_BEST:
            best = lax.slice_in_dim(lax.sort((~order, places), axis)[1], 0, count, axis=axis)
        else:
            left, found = jnp.ones(array.shape, bool), []
            lowest = order.dtype.type(jnp.iinfo(order.dtype).min)
            for _ in range(count):
                top = jnp.where(left, order, lowest).max(axis, keepdims=True)
                at_top = jnp.where(left & (order == top), places, array.shape[axis])
                found.append(at_top.min(axis, keepdims=True))
                left &= places != found[-1]
            best = jnp.concatenate(found, axis)
        return [jnp.take_along_axis(array, best, axis, mode="clip"), best]

    return top_k if _is_supported(op) and count and op.params.get("is_stable", True) else None


IN_ONE_KERNEL: dict[str, Rule] = {"sort": _sort, "top_k": _top_k}
