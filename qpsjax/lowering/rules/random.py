"""`jax.random`'s own numbers from straight-line code. On a CPU it runs Threefry as a slow loop."""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import threefry2x32_p

from qpsjax.lowering.admission import holds_threefry_keys
from qpsjax.lowering.graph import Op, Replacement, Rule
from qpsjax.lowering.operations import THREEFRY

Join = Callable[[Array, Array], Array]  # the two words of new keys, along a new last axis

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


@jax.jit  # traced once for each shape
def threefry(first: Array, second: Array, left: Array, right: Array) -> list[Array]:
    """Threefry-2x32-20 (Salmon et al., SC 2011) of two words, under a key of two words."""
    schedule = (first, second, first ^ second ^ np.uint32(0x1BD11BDA))
    left, right = jnp.broadcast_arrays(left + first, right + second)
    for stage in range(1, 6):
        for turn in _ROTATIONS[(stage - 1) % 2]:
            left = lax.add(left, right)
            up = lax.shift_left(right, np.uint32(turn))
            down = lax.shift_right_logical(right, np.uint32(32 - turn))
            right = lax.bitwise_xor(lax.bitwise_or(up, down), left)
        left = lax.add(left, schedule[stage % 3])
        right = lax.add(right, lax.add(schedule[(stage + 1) % 3], np.uint32(stage)))
    return [left, right]


def _encrypted(keys: Array, counters: Array) -> list[Array]:
    """The keys' axes are the first of the counters'."""
    words, axes = jax.random.key_data(keys), range(keys.ndim)
    first, second = (
        lax.broadcast_in_dim(lax.index_in_dim(words, at, -1, False), counters.shape, axes)
        for at in (0, 1)
    )
    return threefry2x32_p.bind(first, second, lax.full_like(counters, 0), counters)


def _counters(keys: Array, shape: tuple[int, ...]) -> Array:
    """Flat, as only the last axis fills vectors."""
    return lax.broadcasted_iota(np.uint32, (*keys.shape, math.prod(shape)), keys.ndim)


def _in_one_loop(left: Array, right: Array) -> Array:
    """One expression for both words, since on a CPU a loop has only one result."""
    shape, axes = (*left.shape, 2), range(left.ndim)
    is_left = lax.eq(lax.broadcasted_iota(np.int32, shape, left.ndim), np.int32(0))
    return lax.select(is_left, *(lax.broadcast_in_dim(word, shape, axes) for word in (left, right)))


def _side_by_side(left: Array, right: Array) -> Array:
    """Which cancels against the slices that read them."""
    return jnp.stack([left, right], axis=-1)


def _is_threefry(op: Op) -> bool:
    is_small = len(op.outputs) == 1 and op.outputs[0].aval.size < 2**32
    return is_small and holds_threefry_keys(op.inputs[0])


def _counts_entries(op: Op) -> bool:
    """JAX's default, which some releases note for each operation. An older scheme is left alone."""
    default = jax.config.values["jax_threefry_partitionable"]
    return _is_threefry(op) and getattr(op.eqn.ctx, "threefry_partitionable", default)


def _bits(op: Op) -> Replacement | None:
    made = op.outputs[0].aval

    def bits(keys: Array) -> Array:
        words = _encrypted(keys, _counters(keys, op.params["shape"]))
        left, right = (lax.convert_element_type(word, made.dtype) for word in words)
        if op.params["bit_width"] == 64:
            left = left << 32
        return lax.reshape(left ^ right, made.shape)

    return bits if _counts_entries(op) else None


def _split(join: Join, op: Op) -> Replacement | None:
    def split(keys: Array) -> Array:
        words = join(*_encrypted(keys, _counters(keys, op.params["shape"])))
        return jax.random.wrap_key_data(words, impl=THREEFRY).reshape(op.outputs[0].aval.shape)

    return split if _counts_entries(op) else None


def _fold_in(join: Join, op: Op) -> Replacement | None:
    def fold_in(keys: Array, numbers: Array) -> Array:
        counters = lax.broadcast_in_dim(numbers, op.outputs[0].aval.shape, range(numbers.ndim))
        return jax.random.wrap_key_data(join(*_encrypted(keys, counters)), impl=THREEFRY)

    return fold_in if _is_threefry(op) and op.inputs[1].aval.dtype == np.uint32 else None


def _rules(join: Join) -> dict[str, Rule]:
    making_keys = {"random_split": partial(_split, join), "random_fold_in": partial(_fold_in, join)}
    return {"random_bits": _bits, **making_keys}


ON_A_CPU, ON_AN_ACCELERATOR = _rules(_in_one_loop), _rules(_side_by_side)
