"""Random words, and the few things that a slot makes of them."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.random import threefry2x32_p

from qpsjax.lowering.keys import is_key
from qpsjax.lowering.operations import THREEFRY


def _threefry(key: Array, block: Array | int, counter: Array) -> list[Array]:
    """Threefry-2x32 of the words (block, counter)."""
    words = *jax.random.key_data(key), jnp.asarray(block).astype(jnp.uint32)
    return threefry2x32_p.bind(*(lax.broadcast(word, counter.shape) for word in words), counter)


def _is_threefry(key: Array) -> bool:
    return is_key(key) and jax.random.key_impl(key) == THREEFRY


def bits(key: Array, shape: tuple[int, ...], block: Array | int = 0) -> Array:
    """Uniform 32-bit words. Each `block` has its own, at less cost than a new key."""
    if not _is_threefry(key):
        return jax.random.bits(jax.random.fold_in(key, block), shape, jnp.uint32)
    left, right = _threefry(key, block, lax.iota(jnp.uint32, math.prod(shape)).reshape(shape))
    return left ^ right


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
    return ranks
