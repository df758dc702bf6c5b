"""Whole permutations: drawn at random, and compared by weight."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from qpsjax import limits, values
from qpsjax.blocks.accept import UNROLLED_ROUNDS
from qpsjax.blocks.weights import as_scaled_integers, flagged_if_invalid, port_numbers, square
from qpsjax.model.matchings import all_ports, lengths_of
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.randomness import bits


def _ranks(words: Array) -> Array:
    """By counting the words below each."""
    ports = all_ports(len(words))
    is_lower = (words[:, None] < words) | ((words[:, None] == words) & (ports[:, None] < ports))
    return is_lower.sum(axis=0, dtype=jnp.int32)


@standard_promotion()
def random_permutations(key: Array, ports: int, draws: int = 1) -> Array:
    """(draws, N) whole matchings, each uniform among all N! of them."""
    ports = values.whole("ports", ports, limits.MIN_PORTS, limits.MAX_PORTS)
    words = bits(key, (values.whole("draws", draws, 1, limits.MAX_ROUNDS), ports))
    if draws <= UNROLLED_ROUNDS:
        return jnp.stack([_ranks(row) for row in words])
    return lax.map(_ranks, words)


@standard_promotion()
def heaviest_of(matchings: ArrayLike, weights: ArrayLike) -> Array:
    """The first of (M, N) matchings with the largest total weight. It keeps its pairs of weight 0.

    Whole weights below 2^29 count exactly, and others to about 2^-29 of the largest.
    """
    given = square("weights", weights)
    offers = port_numbers("matchings", matchings, len(given), ranks=(2,))
    parts = lengths_of(given, offers)
    parts = jnp.maximum(parts, 0) if parts.dtype == jnp.int32 else as_scaled_integers(parts)
    # Summed in two parts, so that many heavy pairs cannot overflow.
    low = (parts & 1023).sum(axis=1, dtype=jnp.int32)
    high = (parts >> 10).sum(axis=1, dtype=jnp.int32) + (low >> 10)
    best = jnp.where(high == high.max(), low & 1023, -1).argmax()
    return flagged_if_invalid(given, offers[best])
