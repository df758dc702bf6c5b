"""Maximum-weight matching on the VOQs' lengths, or a power of them, from the last solution."""

import jax.numpy as jnp
from jax import Array

from qpsjax.blocks.hungarian import initial_prices, solve, warm_mwm
from qpsjax.model.matchings import nobody, without_empty
from qpsjax.model.scheduler import Scheduler, stateless

_LIGHTEST = 2.0**-126  # the least float that no device takes for 0


def _powers(queues: Array, power: float) -> Array:
    """Above the fourth power they are shares of the largest, as they could overflow."""
    lengths = queues.astype(jnp.float32)
    unit = 1 if power <= 4 else jnp.maximum(lengths.max(), 1)
    return jnp.where(queues > 0, jnp.maximum((lengths / unit) ** power, _LIGHTEST), 0)


def _solve_with_optax(weights: Array) -> Array:
    import optax  # slow to import, and only this solver needs it

    inputs, outputs = optax.assignment.hungarian_algorithm(-weights.astype(jnp.float32))
    return without_empty(weights, nobody(len(weights)).at[inputs].set(outputs.astype(jnp.int32)))


def mwm(solver: str = "auto", power: float = 1) -> Scheduler:
    """The MWM scheduler, whose weights are the lengths to this `power`."""

    def weights(queues: Array) -> Array:
        return queues if power == 1 else _powers(queues, float(power))

    if solver == "optax":
        return stateless(lambda key, queues: _solve_with_optax(weights(queues)))
    best = solve if power == 1 else warm_mwm
    return Scheduler(
        initial_prices, lambda state, key, queues, _: best(state, key, weights(queues))
    )
