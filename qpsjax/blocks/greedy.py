"""Greedy matching, in parallel.

All VOQs are put in one order, by weight and with ties at random. A VOQ that is the heaviest left at
both its ports would be taken in its turn, so all such are taken at once.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from qpsjax.blocks.weights import as_ordered_integers, flagged_if_invalid, square
from qpsjax.lowering.hints import repeat_while, row_major
from qpsjax.model.matchings import all_ports, any_port, inverse, nobody
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.randomness import bits

_PORT_BITS = 10


def tie_breaks(key: Array, ports: int) -> Array:
    """(N, N) random numbers that differ within each row and column, and say where they are."""
    places = (all_ports(ports)[:, None] + all_ports(ports)) & (2**_PORT_BITS - 1)
    return (bits(key, (ports, ports)) >> 1).astype(jnp.int32) & -(2**_PORT_BITS) | places


def _partners(best: Array) -> Array:
    return jnp.where(best >= 0, (best - all_ports(len(best))) & (2**_PORT_BITS - 1), -1)


def longest_at_inputs(lengths: Array, ties: Array) -> Array:
    """Each input's output with the longest VOQ, or -1 if it has no packet."""
    longest = jnp.maximum(lengths.max(axis=1), 1)
    return _partners(jnp.where(lengths == longest[:, None], ties, -1).max(axis=1))


def longest_at_outputs(lengths: Array, ties: Array) -> Array:
    """Each output's input with the longest VOQ, or -1 if no packet waits for it."""
    longest = jnp.maximum(row_major(lengths).max(axis=0), 1)
    return _partners(row_major(jnp.where(lengths == longest, ties, -1)).max(axis=0))


@standard_promotion()
def greedy_matching(key: Array, weights: ArrayLike) -> Array:
    """The matching that takes free pairs from the heaviest down. Ties fall at random."""
    given = square("weights", weights)
    ports, order = len(given), as_ordered_integers(given)
    ties = tie_breaks(key, ports)

    def take_mutual(now: tuple[Array, Array]) -> tuple[Array, Array]:
        outputs, _ = now
        left = jnp.where((outputs < 0)[:, None] & (inverse(outputs) < 0), order, 0)
        wanted = longest_at_inputs(left, ties)
        is_mutual = (wanted >= 0) & (longest_at_outputs(left, ties)[wanted] == all_ports(ports))
        return jnp.where(is_mutual, wanted, outputs), any_port(jnp.where(is_mutual, -1, wanted))

    outputs, _ = repeat_while(lambda now: now[1], take_mutual, (nobody(ports), jnp.array(True)))
    return flagged_if_invalid(given, outputs)
