"""The Birkhoff-von Neumann decomposition: any perfect matching, held for its smallest entry.

The state is the plan: what is left of the queues as they were stuffed.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from qpsjax import blocks
from qpsjax.model.scheduler import Hold, Scheduler


def no_plan(ports: int) -> Array:
    """The plan of an empty switch."""
    return jnp.zeros((ports, ports), jnp.int32)


def played(plan: Array, outputs: Array) -> tuple[Array, Hold]:
    """The plan without a matching, and that matching held for its smallest entry."""
    slots = blocks.entries(plan, outputs).min()
    is_held = outputs[:, None] == jnp.arange(len(plan), dtype=jnp.int32)
    return plan - jnp.where(is_held, slots, 0), Hold(outputs, slots)


def _step(plan: Array, key: Array, queues: Array, _: Any) -> tuple[Array, Hold]:
    plan = lax.cond(plan.max() > 0, lambda: plan, lambda: blocks.stuffed(queues))
    return played(plan, blocks.perfect_matching(key, plan))


def bvn() -> Scheduler:
    """The BvN scheduler."""
    return Scheduler(no_plan, _step)
