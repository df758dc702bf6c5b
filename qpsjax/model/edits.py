"""What happens when a user of the pure layer changes a switch's queues between two slots.

A switch that only counts packets follows the change. One that also lists them, for their arrival
times or for a scheduler that draws from them, cannot know what to list, and refuses.
"""

from typing import Any

import jax.numpy as jnp

from qpsjax.errors import InputError
from qpsjax.model.state import Slot, SwitchState
from qpsjax.model.switch import Switch


class ListedState(SwitchState):
    """The state of a switch that lists its waiting packets, so that its queues cannot be set."""

    __slots__ = ()

    def _replace(self, **changes: Any) -> "ListedState":  # type: ignore[misc]
        for name in ("queues", "backlog"):
            if changes.get(name, getattr(self, name)) is not getattr(self, name):
                raise InputError(
                    f"{name}: this switch lists each waiting packet, so they cannot be changed. "
                    "Build it without capacity, buffer, tails, ages and messages"
                )
        return super()._replace(**changes)


def recounted(state: SwitchState) -> SwitchState:
    """The state with each input's backlog counted anew from its queues."""
    return state._replace(backlog=state.queues.sum(axis=1, dtype=jnp.int32))


def for_user(switch: Switch, state: SwitchState) -> SwitchState:
    """The state in the type that a user gets."""
    return ListedState(*state) if switch.has_buffers else state


def step(switch: Switch, table: Any, state: SwitchState) -> tuple[SwitchState, Slot]:
    """One slot from a state that a user has held."""
    if not switch.has_buffers:
        return switch._replace(is_editable=True).step(table, recounted(state))
    state = SwitchState(*state)
    after, slot = switch.step(table, state)
    # A change that went around `_replace`, as through `jax.tree.map`, voids what follows.
    is_unchanged = (recounted(state).backlog == state.backlog).all()
    return ListedState(*after), slot._replace(fits=slot.fits & is_unchanged)
