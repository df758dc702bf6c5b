"""Maximum-weight matching on the VOQs' lengths, from the last slot's solution."""

import jax.numpy as jnp
from jax import Array

from qpsjax.blocks.hungarian import initial_prices, solve
from qpsjax.model.matchings import nobody, without_empty
from qpsjax.model.scheduler import Scheduler, stateless


def _solve_with_optax(key: Array, queues: Array) -> Array:
    import optax  # slow to import, and only this solver needs it

    inputs, outputs = optax.assignment.hungarian_algorithm(-queues.astype(jnp.float32))
    return without_empty(queues, nobody(len(queues)).at[inputs].set(outputs.astype(jnp.int32)))


def mwm(solver: str = "auto") -> Scheduler:
    if solver == "optax":
        return stateless(_solve_with_optax)
    return Scheduler(initial_prices, lambda prices, key, queues, _: solve(prices, key, queues))
