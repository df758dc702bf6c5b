"""Random words for the hot path.

On a CPU, `jax.random` runs Threefry as a loop, which costs more than the rest of a slot.
`bits` and `fold_in` give the very same numbers from straight-line code that XLA vectorises.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qpsjax.model.kernels import once

THREEFRY = "threefry2x32"
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


@jax.jit  # traced once for each shape
def _rounds(words: Array, left: Array, right: Array) -> tuple[Array, Array]:
    schedule = (words[0], words[1], words[0] ^ words[1] ^ np.uint32(0x1BD11BDA))
    left, right = jnp.broadcast_arrays(left + schedule[0], right + schedule[1])
    for stage in range(1, 6):
        for turn in _ROTATIONS[(stage - 1) % 2]:
            left = lax.add(left, right)
            up = lax.shift_left(right, np.uint32(turn))
            down = lax.shift_right_logical(right, np.uint32(32 - turn))
            right = lax.bitwise_xor(lax.bitwise_or(up, down), left)
        left = lax.add(left, schedule[stage % 3])
        right = lax.add(right, lax.add(schedule[(stage + 1) % 3], np.uint32(stage)))
    return left, right


def _threefry(key: Array, block: Array | int, counter: Array) -> tuple[Array, Array]:
    """Threefry-2x32-20 (Salmon et al., SC 2011) of the words (block, counter)."""
    return _rounds(jax.random.key_data(key), jnp.asarray(block).astype(jnp.uint32), counter)


def _is_threefry(key: Array) -> bool:
    return jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and jax.random.key_impl(key) == THREEFRY


def bits(key: Array, shape: tuple[int, ...], block: Array | int = 0) -> Array:
    """Uniform 32-bit words. Each `block` has its own, at less cost than a new key."""
    if not _is_threefry(key):
        return jax.random.bits(jax.random.fold_in(key, block), shape, jnp.uint32)
    counter = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    left, right = _threefry(key, block, counter)
    return once(left ^ right)


def fold_in(key: Array, number: Array | int) -> Array:
    """A new key for each number."""
    if not _is_threefry(key):
        return jax.random.fold_in(key, number)
    words = _threefry(key, 0, jnp.asarray(number).astype(jnp.uint32))
    return jax.random.wrap_key_data(once(jnp.stack(words)), impl=THREEFRY)


def below(words: Array, bound: Array | int) -> Array:
    """Maps uniform words to uniform integers in [0, bound): the top half of words * bound."""
    bound = jnp.asarray(bound).astype(jnp.uint32)
    low, high = words & 0xFFFF, words >> 16
    carry = high * (bound & 0xFFFF) + (low * (bound & 0xFFFF) >> 16)
    middle = low * (bound >> 16) + (carry & 0xFFFF)
    return (high * (bound >> 16) + (carry >> 16) + (middle >> 16)).astype(jnp.int32)


def chance(words: Array, threshold: Array) -> Array:
    """True with probability threshold / 2^31, so that both 0 and 1 are exact."""
    return (words >> 1) < threshold


RANK_BITS = 11
RANK_WORDS = 3


def shuffled_ranks(words: Array, ports: int) -> Array:
    """A distinct random rank below 2^RANK_BITS for each port, from (..., RANK_WORDS) words.

    Random tie-breaks that are merely independent would collide in so few bits, and whatever
    settled the collision would favour some port. A keyed bijection cannot collide.
    """
    mask = 2**RANK_BITS - 1
    ranks = jnp.arange(ports, dtype=jnp.uint32)
    for stage in range(RANK_WORDS):
        word = words[..., stage, None]
        ranks = ((ranks ^ word) * ((word >> RANK_BITS) | 1) + (word >> 21)) & mask
        ranks ^= ranks >> 5
    return once(ranks)
