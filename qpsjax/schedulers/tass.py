"""Tassiulas's scheduler (1998): the heavier of the last permutation and a uniform one."""

import jax.numpy as jnp
from jax import Array

from qpsjax.model.matchings import all_ports, lengths_of, without_empty
from qpsjax.model.packets import Arrivals
from qpsjax.model.randomness import bits
from qpsjax.model.scheduler import Scheduler


def _uniform_permutation(key: Array, size: int) -> Array:
    """The ranks of random words, by counting those below each."""
    words, ports = bits(key, (size,)), all_ports(size)
    is_lower = (words[:, None] < words) | ((words[:, None] == words) & (ports[:, None] < ports))
    return is_lower.sum(axis=0, dtype=jnp.int32)


def _step(old: Array, key: Array, queues: Array, _: Arrivals) -> tuple[Array, Array]:
    new = _uniform_permutation(key, len(queues))
    gain = lengths_of(queues, new) - lengths_of(queues, old)
    # Summed in two parts, so that many long VOQs cannot overflow.
    high, low = (gain >> 10).sum(), (gain & 1023).sum()
    kept = jnp.where(high + ((low - 1) >> 10) >= 0, new, old)
    return kept, without_empty(queues, kept)


def tass() -> Scheduler:
    return Scheduler(all_ports, _step)
