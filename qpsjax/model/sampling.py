"""A uniform packet of each input, straight from the queue matrix.

It picks a block of about sqrt(N) outputs and then an output in it, which has the same distribution
as picking among all N at once.
"""

import math

import jax.numpy as jnp
from jax import Array

from qpsjax.lowering.hints import stored
from qpsjax.model.packets import at_voqs
from qpsjax.model.randomness import below, bits


def block_width(ports: int) -> int:
    """The outputs in one block: a power of two near sqrt(N)."""
    return 2 ** math.ceil(math.log2(ports) / 2)


def block_sums(weights: Array) -> Array:
    """(blocks, N) sums of neighbouring outputs."""
    ports, width = len(weights), block_width(len(weights))
    padded = jnp.pad(weights, ((0, 0), (0, -ports % width)))
    return stored(padded.reshape(ports, -1, width).sum(axis=2, dtype=weights.dtype).T)


def weights_at(weights: Array, outputs: Array) -> Array:
    """Each input's weight for its entry of `outputs`, or 0 past the last output."""
    return jnp.where(
        outputs < len(weights), at_voqs(weights, jnp.minimum(outputs, len(weights) - 1)), 0
    )


def inside(weights: Array, block: Array) -> Array:
    """(width, draws, N) weights of the outputs in each chosen block."""
    width = block_width(len(weights))
    return weights_at(weights, block * width + jnp.arange(width, dtype=jnp.int32)[:, None, None])


def _locate(counts: Array, rank: Array) -> tuple[Array, Array]:
    """The index along axis 0 that holds the packet of this rank, and its rank there."""
    index, left = jnp.zeros_like(rank), rank
    for count in counts[:-1]:
        rank = rank - count
        index, left = index + (rank >= 0), jnp.where(rank >= 0, rank, left)
    return index, left


def by_packet_rank(key: Array, queues: Array, draws: int) -> Array:
    """(draws, N) outputs, or -1 at an empty input."""
    sums = block_sums(queues)
    totals = sums.sum(axis=0, dtype=jnp.int32)
    block, rank = _locate(sums, below(bits(key, (draws, len(queues))), totals))
    offset, _ = _locate(inside(queues, block), rank)
    return jnp.where(totals > 0, block * block_width(len(queues)) + offset, -1)
