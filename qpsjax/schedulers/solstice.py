"""Solstice (Liu and others, 2015), without its packet switch: BvN that takes long entries first.

It plays perfect matchings on the entries of at least a threshold, which it halves when none is
left. The state is the plan and that threshold.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from qpsjax import blocks
from qpsjax.model.matchings import nobody
from qpsjax.model.scheduler import Hold, Scheduler
from qpsjax.schedulers.bvn import no_plan, played

State = tuple[Array, Array]


def _new_plan(queues: Array) -> State:
    plan, powers = blocks.stuffed(queues), 1 << jnp.arange(31, dtype=jnp.int32)
    return plan, jnp.where(powers <= plan.max(), powers, 0).max()


def _step(state: State, key: Array, queues: Array, _: Any) -> tuple[State, Hold]:
    plan, threshold = lax.cond(state[0].max() > 0, lambda: state, lambda: _new_plan(queues))

    def attempt(now: tuple[Array, Array]) -> tuple[Array, Array]:
        outputs = blocks.perfect_matching(key, plan >= now[0])
        return jnp.where(outputs[0] >= 0, now[0], now[0] // 2), outputs

    start = threshold, nobody(len(plan))
    threshold, outputs = lax.while_loop(lambda now: (now[0] > 0) & (now[1][0] < 0), attempt, start)
    plan, hold = played(plan, outputs)
    return (plan, threshold), hold


def solstice() -> Scheduler:
    """The Solstice scheduler."""
    return Scheduler(lambda ports: (no_plan(ports), jnp.int32(0)), _step)
