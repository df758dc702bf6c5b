"""Which schedulers cannot bear that a matching of theirs is held, put off or never played."""

import jax

from qpsjax.blocks.pool import with_room
from qpsjax.errors import InputError
from qpsjax.model.scheduler import Scheduler
from qpsjax.schedulers import catalog


def _has_own_buffers(scheduler: Scheduler, ports: int) -> bool:
    """A pool is none: left without room, it draws from the queues."""
    if (reserve := scheduler.reserve) is None:
        return False
    own = jax.eval_shape(lambda: reserve(scheduler.init(ports), 1))
    of_pools = jax.eval_shape(lambda: with_room(scheduler.init(ports), 1))
    return jax.tree.leaves(own) != jax.tree.leaves(of_pools)


def why_not_held(scheduler: Scheduler, ports: int) -> str:
    """The reason why a scheduler has no meaning in an optical switch, if there is one."""
    if not catalog.name_of(scheduler) and _has_own_buffers(scheduler, ports):
        return "has a reserve of its own, so its state counts on each matching being played once"
    return catalog.family_of(scheduler).cannot_hold


def refuse_to_hold(name: str, scheduler: Scheduler, ports: int) -> None:
    """Refuses such a scheduler."""
    if reason := why_not_held(scheduler, ports):
        raise InputError(
            f"scheduler: {name} {reason}, which has no meaning with reconfiguration or hold; "
            "leave out one or the other"
        )
