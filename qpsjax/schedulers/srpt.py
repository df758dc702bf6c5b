"""Shortest remaining processing time, pFabric's ideal (Alizadeh and others, 2013).

Messages go by fewest packets left, each if both its ports are free.
"""

import jax.numpy as jnp
from jax import Array

from qpsjax import blocks
from qpsjax.model.scheduler import Scheduler, stateless


def _match(key: Array, queues: Array, remaining: Array) -> Array:
    return blocks.greedy_matching(key, jnp.where(remaining > 0, 2**30 - remaining, 0))


def srpt() -> Scheduler:
    """The SRPT scheduler."""
    return stateless(_match)
