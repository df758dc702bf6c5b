"""iLQF (McKeown, 1995): request, grant and accept by longest VOQ, ties at random. No state."""

import jax.numpy as jnp
from jax import Array

from qpsjax.model import bitsets
from qpsjax.model.kernels import row_major
from qpsjax.model.schedulers.accept import Bids, nothing_matched
from qpsjax.model.schedulers.base import Scheduler, inverse, stateless
from qpsjax.model.schedulers.grants import play_rounds
from qpsjax.model.schedulers.pim import random_grants


def by_weight(key: Array, weights: Array, rounds: int | None) -> Array:
    def grant(index: Array, free_inputs: Array) -> Bids:
        longest = row_major(jnp.where(free_inputs[:, None], weights, 0)).max(axis=0)
        candidates = bitsets.pack(weights == jnp.maximum(longest, 1))
        candidates &= bitsets.pack(free_inputs)[:, None]
        return random_grants(key, index, candidates)._replace(priorities=longest)

    return inverse(play_rounds(nothing_matched(len(weights)), grant, rounds).partners)


def ilqf(rounds: int | None = None) -> Scheduler:
    return stateless(lambda key, queues: by_weight(key, queues, rounds))
