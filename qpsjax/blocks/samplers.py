"""Draws in proportion to a matrix of weights, with no state.

Each gives (draws, N) outputs, -1 where a row is all zero, by the two steps of `model/sampling.py`.
"""

import functools
import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from qpsjax import limits, values
from qpsjax.blocks.accept import UNROLLED_ROUNDS
from qpsjax.blocks.weights import INVALID_PORT, finite, has_floats, is_invalid, square
from qpsjax.lowering.hints import stored
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.randomness import bits
from qpsjax.model.sampling import block_sums, block_width, inside, weights_at

Sampler = Callable[[Array, Array, int], Array]


def _uniform(words: Array) -> Array:
    """Above 0 and below 1. Small ones keep all 32 bits, as they decide if a light VOQ wins."""
    return jnp.minimum((words.astype(jnp.float32) + 0.5) * 2.0**-32, 1 - 2.0**-24)


def _gumbel_argmax(weights: Array, words: Array) -> Array:
    """argmax of log(weight) + Gumbel noise along axis 0, as argmax of weight / exponential."""
    scores = stored(weights.astype(jnp.float32) / -jnp.log1p(-_uniform(words)))
    best, choice = scores[0], jnp.zeros(scores.shape[1:], jnp.int32)
    for index in range(1, len(scores)):
        choice = jnp.where(scores[index] > best, index, choice)
        best = jnp.maximum(best, scores[index])
    return choice


def by_gumbel_max(key: Array, queues: Array, draws: int) -> Array:
    """The Gumbel-max draw: the output with the largest log(length) + Gumbel noise."""
    sums, width = block_sums(queues), block_width(len(queues))
    words = bits(key, (len(sums) + width, draws, len(queues)))
    block = _gumbel_argmax(sums[:, None], words[width:])
    offset = _gumbel_argmax(inside(queues, block), words[:width])
    return jnp.where(sums.max(axis=0) > 0, block * width + offset, -1)


def without_replacement(sampler: Sampler) -> Sampler:
    """A sampler like the given one that draws no VOQ twice in a slot."""

    def sample(key: Array, queues: Array, draws: int) -> Array:
        def draw_untried(tried: Array, index: Array) -> tuple[Array, Array]:
            (outputs,) = sampler(jax.random.fold_in(key, index), jnp.where(tried, 0, queues), 1)
            return tried | (outputs[:, None] == jnp.arange(len(queues))), outputs

        none, turns = jnp.zeros(queues.shape, bool), jnp.arange(draws, dtype=jnp.int32)
        return lax.scan(draw_untried, none, turns, unroll=draws <= UNROLLED_ROUNDS)[1]

    return sample


def _by_running_sums(weights: Array, words: Array) -> Array:
    """An index along axis 0, or -1. However the sums are rounded, its weight is positive."""
    *starts, total = itertools.accumulate(weights, initial=jnp.float32(0))
    point, choice = _uniform(words) * total, jnp.full(words.shape, -1, jnp.int32)
    for index, (start, weight) in enumerate(zip(starts, weights, strict=True)):
        choice = jnp.where((start <= point) & (weight > 0), index, choice)
    return choice


@standard_promotion()
def draw_outputs(key: Array, weights: ArrayLike, draws: int = 1) -> Array:
    """(draws, N) independent outputs for each input, in proportion to its row of `weights`.

    An input with no positive weight gets -1. Chances are exact to single precision.
    """
    given, draws = square("weights", weights), values.whole("draws", draws, 1, limits.MAX_ROUNDS)
    ports, scale = len(given), jnp.float32(1)
    if has_floats(given):  # rows shrink to their square root's size, where sums cannot overflow
        given = stored(given)
        scale = stored(lax.rsqrt(finite(given.max(axis=1), 1e-37)))
    # A block is every so many outputs, so that its sum is one of whole vectors.
    blocks = block_width(ports)
    padded = jnp.pad(finite(given, 0) * jnp.reshape(scale, (-1, 1)), ((0, 0), (0, -ports % blocks)))
    parts = jnp.split(padded, padded.shape[1] // blocks, axis=1)
    sums, words = stored(stored(functools.reduce(jnp.add, parts)).T), bits(key, (2, draws, ports))
    block = _by_running_sums(sums, words[0])
    members = block + blocks * jnp.arange(len(parts), dtype=jnp.int32)[:, None, None]
    member = _by_running_sums(finite(weights_at(given, members), 0) * scale, words[1])
    outputs = jnp.where((block >= 0) & (member >= 0), block + blocks * member, -1)
    return (
        jnp.where(is_invalid(given).any(axis=1), INVALID_PORT, outputs)
        if has_floats(given)
        else outputs
    )
