"""RR/LQF (Hu, Yeung and others, 2016): iLQF, but a rotating preferred pair comes first."""

import jax.numpy as jnp
from jax import Array

from qpsjax.model.kernels import once
from qpsjax.model.schedulers.base import Scheduler, all_ports, clocked, wrapped
from qpsjax.model.schedulers.ilqf import by_weight

_ABOVE_ANY_LENGTH = 2**31 - 1


def rr_lqf(rounds: int | None = None) -> Scheduler:
    def match(key: Array, queues: Array, turn: Array) -> Array:
        ports = all_ports(len(queues))
        is_preferred = (wrapped(ports + turn, len(queues))[:, None] == ports) & (queues > 0)
        return by_weight(key, once(jnp.where(is_preferred, _ABOVE_ANY_LENGTH, queues)), rounds)

    return clocked(match)
