"""RR/LQF (Hu, Yeung and others, 2016): iLQF, but a rotating preferred pair comes first."""

import jax.numpy as jnp
from jax import Array

from qpsjax.blocks import by_weight, request_grant_accept
from qpsjax.blocks.pointers import clocked, wrapped
from qpsjax.model.matchings import all_ports
from qpsjax.model.scheduler import Scheduler

_ABOVE_ANY_LENGTH = 2**31 - 1


def rr_lqf(rounds: int | None = None) -> Scheduler:
    """The RR/LQF scheduler."""

    def match(key: Array, queues: Array, turn: Array) -> Array:
        ports = all_ports(len(queues))
        is_preferred = (wrapped(ports + turn, len(queues))[:, None] == ports) & (queues > 0)
        weights = jnp.where(is_preferred, _ABOVE_ANY_LENGTH, queues)
        return request_grant_accept(by_weight(key, weights), rounds).outputs

    return clocked(match)
