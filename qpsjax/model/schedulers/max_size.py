"""Maximum-size matching: MWM on min(q, 1). Every slot searches afresh, from random ports."""

import jax.numpy as jnp
from jax import Array

from qpsjax.model.kernels import once
from qpsjax.model.schedulers.base import Scheduler, stateless
from qpsjax.model.schedulers.mwm import heaviest


def _match(key: Array, queues: Array) -> Array:
    return heaviest(key, once(jnp.minimum(queues, 1)))


def max_size() -> Scheduler:
    return stateless(_match)
