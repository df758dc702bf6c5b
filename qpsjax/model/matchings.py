"""Small operations on matchings: (N,) arrays of each port's partner, or -1."""

import jax.numpy as jnp
from jax import Array

from qpsjax.model.packets import IN_RANGE, at_voqs, one_each, spread


def all_ports(ports: int) -> Array:
    """The numbers 0 to N - 1."""
    return jnp.arange(ports, dtype=jnp.int32)


def nobody(ports: int) -> Array:
    """The empty matching."""
    return jnp.full(ports, -1, jnp.int32)


def any_port(ports: Array) -> Array:
    """Whether any entry names a port, rather than being -1."""
    return ports.max() >= 0


def lengths_of(queues: Array, outputs: Array) -> Array:
    """The length of each input's VOQ for its entry of (..., N) `outputs`; 0 for -1."""
    return jnp.where(outputs >= 0, at_voqs(queues, outputs), 0)


def lengths_into(queues: Array, inputs: Array) -> Array:
    """The length of each output's VOQ at its entry of (N,) `inputs`; 0 for -1."""
    cells = jnp.maximum(inputs, 0) * len(queues) + all_ports(len(queues))
    return jnp.where(inputs >= 0, queues.ravel().at[cells].get(**IN_RANGE), 0)


def without_empty(queues: Array, outputs: Array) -> Array:
    """A matching without its pairs whose VOQs are empty."""
    return jnp.where(lengths_of(queues, outputs) > 0, outputs, -1)


def inverse(partners: Array) -> Array:
    """The same matching as seen from the other side: each output's input, or the reverse."""
    selves = jnp.where(partners >= 0, all_ports(len(partners)), -1)
    return nobody(len(partners)).at[spread(partners)].max(selves, **IN_RANGE)


def is_matching(outputs: Array) -> Array:
    """Whether each input has an output of its own, or -1."""
    ports = len(outputs)
    claimed = jnp.minimum(spread(outputs), ports - 1)
    uses = jnp.zeros(ports, jnp.int32).at[claimed].add(one_each(outputs), **IN_RANGE)
    return jnp.all((outputs >= -1) & (outputs < ports) & (uses <= 1))
