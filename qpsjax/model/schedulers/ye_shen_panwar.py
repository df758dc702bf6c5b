"""Ye, Shen and Panwar (Allerton 2010): Glauber dynamics on a partial matching, a pair a slot."""

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.model.batching import over_ports, take
from qpsjax.model.kernels import once
from qpsjax.model.packets import Arrivals
from qpsjax.model.randomness import below, bits
from qpsjax.model.schedulers.base import Scheduler, all_ports, nobody, without_empty


def _step(held: Array, key: Array, queues: Array, _: Arrivals) -> tuple[Array, Array]:
    ports, words = len(queues), bits(key, (3,))
    source, target = pair = once(below(words[:2], ports))
    length = take(queues.reshape(-1), pair[:1] * ports + pair[1:])
    weight = jnp.log(jnp.maximum(length, 1).astype(jnp.float32))
    is_on = (words[2] >> 8).astype(jnp.float32) * (1 + weight) < weight * 2**24
    is_free = over_ports(lax.max, (held == target).astype(jnp.int32)) == 0
    may_change = (all_ports(ports) == source) & ((held == target) | ((held < 0) & is_free))
    held = once(jnp.where(may_change, jnp.where(is_on, target, -1), held))
    return held, without_empty(queues, held)


def ye_shen_panwar() -> Scheduler:
    return Scheduler(nobody, _step)
