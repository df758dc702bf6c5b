"""Tassiulas's scheduler (1998): the heavier of the last permutation and a uniform one."""

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.model.batching import over_ports
from qpsjax.model.kernels import once
from qpsjax.model.packets import Arrivals
from qpsjax.model.randomness import bits
from qpsjax.model.schedulers.base import Scheduler, all_ports, lengths_of, without_empty


def _uniform_permutation(key: Array, size: int) -> Array:
    """The ranks of random words, by counting, since one kernel cannot sort."""
    words, ports = bits(key, (size,)), all_ports(size)
    is_lower = (words < words[:, None]) | ((words == words[:, None]) & (ports < ports[:, None]))
    return once(over_ports(lax.add, is_lower.astype(jnp.int32)))


def _step(old: Array, key: Array, queues: Array, _: Arrivals) -> tuple[Array, Array]:
    new = _uniform_permutation(key, len(queues))
    gain = once(lengths_of(queues, new) - lengths_of(queues, old))
    # Summed in two parts, so that many long VOQs cannot overflow.
    high, low = over_ports(lax.add, gain >> 10), over_ports(lax.add, gain & 1023)
    kept = once(jnp.where(high + ((low - 1) >> 10) >= 0, new, old))
    return kept, without_empty(queues, kept)


def tass() -> Scheduler:
    return Scheduler(all_ports, _step)
