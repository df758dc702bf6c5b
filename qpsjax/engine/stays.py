"""Measures how long a scheduler's matchings stay, which says how long a run must be to judge it.

An input's *stay* counts the slots in which it keeps one output, or none, while packets of its
other VOQs wait. A pair whose VOQ has run empty is taken to be still connected.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qpsjax.model import views
from qpsjax.model.packets import at_voqs
from qpsjax.model.switch import Switch, SwitchState


class Stays(NamedTuple):
    """(N,) arrays, by input."""

    kept_output: Array  # or -1
    current_stay: Array
    previous_stay: Array


def empty(switch: Switch, state: SwitchState) -> Stays | None:
    """None unless it is a user's scheduler that can tell the time, by its state or by ages."""
    has_clock = jax.tree.leaves(state.scheduler) or views.asks_for("ages", switch.scheduler.step)
    if switch.trusted or switch.arrivals.replays or not has_clock:
        return None
    return Stays(*[jnp.zeros(switch.ports, jnp.int32)] * len(Stays._fields))


def note(stays: Stays, after: SwitchState, outputs: Array) -> Stays:
    """The stays after a slot. With speed-up, its first phase counts."""
    outputs = outputs[0] if outputs.ndim == 2 else outputs
    output = jnp.where(outputs >= 0, outputs, stays.kept_output)
    own = jnp.where(output >= 0, at_voqs(after.queues, output), 0)
    output = jnp.where(own > 0, outputs, output)  # a pair that has packets and sent none is undone
    has_changed = output != stays.kept_output
    return Stays(
        output,
        jnp.where(has_changed, 0, stays.current_stay + (after.backlog > own)),
        jnp.where(has_changed, stays.current_stay, stays.previous_stay),
    )


def at_fullest_input(stays: Stays | None, state: SwitchState) -> Array:
    """The longer of its last two stays, as the one under way may have just begun."""
    if stays is None:
        return jnp.int32(0)
    longer = jnp.maximum(stays.current_stay, stays.previous_stay)
    return jnp.where(state.backlog == state.backlog.max(), longer, 0).max()
