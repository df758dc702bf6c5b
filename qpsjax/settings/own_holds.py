"""Schedulers that choose their own hold times: which ones do, and the switch that they need."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp

from qpsjax.errors import InputError
from qpsjax.lowering import tracing
from qpsjax.lowering.operations import THREEFRY
from qpsjax.model.fabric import Fabric
from qpsjax.model.holding import NO_RULE, ONE_SLOT
from qpsjax.model.matchings import nobody
from qpsjax.model.packets import Arrivals
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.scheduler import Hold, Scheduler
from qpsjax.model.views import afresh
from qpsjax.schedulers import catalog


@functools.lru_cache(maxsize=256)
def gives_hold(scheduler: Scheduler, ports: int, code_version: int) -> bool:
    """Whether a scheduler's step gives a `Hold`. Of a user's, only a trace can tell."""
    if catalog.name_of(scheduler):
        return catalog.family_of(scheduler).gives_hold

    def first_step() -> Any:
        queues, key = jnp.zeros((ports, ports), jnp.int32), jax.random.key(0, impl=THREEFRY)
        given = scheduler.init(ports), key, queues, Arrivals(nobody(ports), queues)
        return scheduler.step(*given, **afresh(scheduler.step, queues))[1]

    try:
        with standard_promotion():
            return isinstance(tracing.trace(first_step, code_version=code_version).result, Hold)
    except InputError:  # It may need what only its own switch has. If not, that trace will say so.
        return False


def for_own_holds(name: str, fabric: Fabric) -> Fabric:
    """The fabric for such a scheduler, which is optical even if a change costs nothing."""
    if fabric.hold != NO_RULE or fabric.speedup > 1:
        setting = "speedup" if fabric.speedup > 1 else "hold"
        raise InputError(
            f"{setting}: has no meaning for {name}, which chooses for how many slots each "
            "matching stays; leave it out, or run that scheduler apart"
        )
    return dataclasses.replace(fabric, hold=ONE_SLOT)
