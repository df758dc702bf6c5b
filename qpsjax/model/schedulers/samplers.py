"""Queue-proportional draws straight from the queue matrix, with no state.

Each takes (N, N) weights and returns (draws, N) outputs, -1 where a row is all zero. Both pick
a block of about sqrt(N) outputs and then an output in it, which has the same distribution as
picking among all N at once.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.model.batching import take
from qpsjax.model.kernels import once
from qpsjax.model.packets import voq_index
from qpsjax.model.randomness import below, bits, fold_in

Sampler = Callable[[Array, Array, int], Array]
# Past this many rounds a loop compiles much faster than straight-line code.
UNROLLED_ROUNDS = 4


def _block_sums(weights: Array) -> tuple[Array, int]:
    """(blocks, N) sums, and the width of a block."""
    ports = len(weights)
    width = 2 ** math.ceil(math.log2(ports) / 2)
    padded = jnp.pad(weights, ((0, 0), (0, -ports % width)))
    return padded.reshape(ports, -1, width).sum(axis=2, dtype=weights.dtype).T, width


def _inside(weights: Array, block: Array, width: int) -> Array:
    """(width, draws, N) weights of the outputs in each chosen block."""
    ports = len(weights)
    outputs = block * width + jnp.arange(width, dtype=jnp.int32)[:, None, None]
    found = take(weights.reshape(-1), voq_index(jnp.minimum(outputs, ports - 1)))
    return once(jnp.where(outputs < ports, found, 0))


def _gumbel_argmax(weights: Array, words: Array) -> Array:
    """argmax of log(weight) + Gumbel noise along axis 0, as argmax of weight / exponential."""
    # Small exponentials decide whether a light VOQ wins, so they keep all 32 bits of resolution.
    uniform = jnp.minimum((words.astype(jnp.float32) + 0.5) * 2.0**-32, 1 - 2.0**-24)
    scores = weights.astype(jnp.float32) / -jnp.log1p(-uniform)
    best, choice = scores[0], jnp.zeros(scores.shape[1:], jnp.int32)
    for index in range(1, len(scores)):
        best, choice = (
            jnp.maximum(best, scores[index]),
            jnp.where(scores[index] > best, index, choice),
        )
    return once(choice)


def by_gumbel_max(key: Array, weights: Array, draws: int) -> Array:
    """The Gumbel-max draw: the output with the largest log(weight) + Gumbel noise."""
    sums, width = _block_sums(weights)
    words = bits(key, (len(sums) + width, draws, len(weights)))
    block = _gumbel_argmax(sums[:, None], words[width:])
    offset = _gumbel_argmax(_inside(weights, block, width), words[:width])
    return once(jnp.where(sums.max(axis=0) > 0, block * width + offset, -1))


def _locate(counts: Array, rank: Array) -> tuple[Array, Array]:
    """The index along axis 0 that holds the packet of this rank, and its rank there."""
    index, left = jnp.zeros_like(rank), rank
    for count in counts[:-1]:
        rank = rank - count
        index, left = index + (rank >= 0), jnp.where(rank >= 0, rank, left)
    return once((index, left))


def by_packet_rank(key: Array, weights: Array, draws: int) -> Array:
    """Draws a waiting packet uniformly, and finds its output by running sums."""
    sums, width = _block_sums(weights)
    totals = sums.sum(axis=0, dtype=jnp.int32)
    block, rank = _locate(sums, below(bits(key, (draws, len(weights))), totals))
    offset, _ = _locate(_inside(weights, block, width), rank)
    return once(jnp.where(totals > 0, block * width + offset, -1))


def without_replacement(sampler: Sampler) -> Sampler:
    def sample(key: Array, weights: Array, draws: int) -> Array:
        def one(tried: Array, index: Array) -> tuple[Array, Array]:
            (outputs,) = sampler(fold_in(key, index), jnp.where(tried, 0, weights), 1)
            return tried | (outputs[:, None] == jnp.arange(len(weights))), outputs

        none, turns = jnp.zeros(weights.shape, bool), jnp.arange(draws, dtype=jnp.int32)
        return lax.scan(one, none, turns, unroll=draws <= UNROLLED_ROUNDS)[1]

    return sample
