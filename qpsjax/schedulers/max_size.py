"""Maximum-size matching: MWM on min(q, 1). Every slot searches afresh, from random ports."""

import jax.numpy as jnp
from jax import Array

from qpsjax.blocks.hungarian import heaviest
from qpsjax.model.scheduler import Scheduler, stateless


def _match(key: Array, queues: Array) -> Array:
    return heaviest(key, jnp.minimum(queues, 1))


def max_size() -> Scheduler:
    """The maximum-size scheduler."""
    return stateless(_match)
