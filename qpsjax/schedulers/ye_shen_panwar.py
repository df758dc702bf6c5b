"""Ye, Shen and Panwar (Allerton 2010): Glauber dynamics on a partial matching, a pair a slot."""

import jax.numpy as jnp
from jax import Array

from qpsjax.model.matchings import all_ports, nobody, without_empty
from qpsjax.model.packets import Arrivals
from qpsjax.model.randomness import below, bits
from qpsjax.model.scheduler import Scheduler


def _step(held: Array, key: Array, queues: Array, _: Arrivals) -> tuple[Array, Array]:
    ports, words = len(queues), bits(key, (3,))
    source, target = below(words[0], ports), below(words[1], ports)
    length = queues.ravel()[source * ports + target]
    weight = jnp.log(jnp.maximum(length, 1).astype(jnp.float32))
    is_on = (words[2] >> 8).astype(jnp.float32) * (1 + weight) < weight * 2**24
    is_free = (held != target).all()
    may_change = (all_ports(ports) == source) & ((held == target) | ((held < 0) & is_free))
    held = jnp.where(may_change, jnp.where(is_on, target, -1), held)
    return held, without_empty(queues, held)


def ye_shen_panwar() -> Scheduler:
    """The scheduler of Ye, Shen and Panwar."""
    return Scheduler(nobody, _step)
