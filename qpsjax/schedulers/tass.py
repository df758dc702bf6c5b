"""Tassiulas's scheduler (1998): the heavier of the last permutation and a uniform one."""

import jax.numpy as jnp
from jax import Array

from qpsjax import blocks
from qpsjax.model.matchings import all_ports, without_empty
from qpsjax.model.packets import Arrivals
from qpsjax.model.scheduler import Scheduler


def _step(old: Array, key: Array, queues: Array, _: Arrivals) -> tuple[Array, Array]:
    (new,) = blocks.random_permutations(key, len(queues))
    kept = blocks.heaviest_of(jnp.stack([old, new]), queues)
    return kept, without_empty(queues, kept)


def tass() -> Scheduler:
    """Tassiulas's scheduler."""
    return Scheduler(all_ports, _step)
