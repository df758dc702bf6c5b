"""The longest VOQ of each port, in one order of all VOQs that breaks their ties at random."""

import jax.numpy as jnp
from jax import Array

from qpsjax.lowering.hints import row_major
from qpsjax.model.matchings import all_ports
from qpsjax.model.randomness import bits

_PORT_BITS = 10


def tie_breaks(key: Array, ports: int) -> Array:
    """(N, N) random numbers that differ within each row and column, and say where they are."""
    places = (all_ports(ports)[:, None] + all_ports(ports)) & (2**_PORT_BITS - 1)
    return (bits(key, (ports, ports)) >> 1).astype(jnp.int32) & -(2**_PORT_BITS) | places


def _partners(best: Array) -> Array:
    return jnp.where(best >= 0, (best - all_ports(len(best))) & (2**_PORT_BITS - 1), -1)


def of_inputs(lengths: Array, ties: Array) -> Array:
    """Each input's output, or -1 if it has no packet."""
    longest = jnp.maximum(lengths.max(axis=1), 1)
    return _partners(jnp.where(lengths == longest[:, None], ties, -1).max(axis=1))


def of_outputs(lengths: Array, ties: Array) -> Array:
    longest = jnp.maximum(row_major(lengths).max(axis=0), 1)
    return _partners(row_major(jnp.where(lengths == longest, ties, -1)).max(axis=0))
