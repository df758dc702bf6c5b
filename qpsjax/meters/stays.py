"""How long a scheduler's matchings stay, which says how long a run must be to judge it.

An input's *stay* counts the slots in which it keeps one output, or none, while packets of its
other VOQs wait. A pair whose VOQ has run empty is taken to be still connected.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qpsjax.engine.meter import Merge, Report, Transition, latest
from qpsjax.estimation.quantity import Quantity
from qpsjax.meters.request import Request
from qpsjax.model import views
from qpsjax.model.holding import GATED
from qpsjax.model.packets import at_voqs
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch


class _Memory(NamedTuple):
    kept_output: Array  # (N,), or -1
    current_stay: Array
    previous_stay: Array


@dataclasses.dataclass(frozen=True)
class Stays(Quantity):
    """The meter of the stay at the fullest input, wherever a scheduler could keep a matching."""

    reads_queues = True

    def init(self, switch: Switch, state: SwitchState) -> _Memory | None:
        has_state = jax.tree.leaves(state.scheduler)
        can_tell_time = has_state or views.asks_for("ages", switch.scheduler.step)
        may_stay = can_tell_time or switch.scheduler_holds or switch.fabric.hold == GATED
        return _Memory(*[jnp.zeros(switch.ports, jnp.int32)] * 3) if may_stay else None

    def start(self, switch: Switch, state: SwitchState, memory: Any) -> Any:
        return memory

    def update(self, tally: _Memory | None, step: Transition) -> _Memory | None:
        if tally is None:
            return None
        outputs = jnp.atleast_2d(step.slot.outputs)[0]  # with speed-up, the first phase counts
        output = jnp.where(outputs >= 0, outputs, tally.kept_output)
        own = jnp.where(output >= 0, at_voqs(step.after.queues, output), 0)
        output = jnp.where(own > 0, outputs, output)  # a pair with packets that sent none is undone
        has_changed = output != tally.kept_output
        return _Memory(
            output,
            jnp.where(has_changed, 0, tally.current_stay + (step.after.backlog > own)),
            jnp.where(has_changed, tally.current_stay, tally.previous_stay),
        )

    def remember(self, memory: Any, tally: Any, state: SwitchState, ends_block: Array) -> Any:
        return tally

    def report(self, tally: _Memory | None, state: SwitchState, memory: Any) -> Report:
        if tally is None:
            return {"stay": jnp.int32(0)}
        longer = jnp.maximum(tally.current_stay, tally.previous_stay)  # one may have just begun
        return {"stay": jnp.where(state.backlog == state.backlog.max(), longer, 0).max()}

    def merges(self) -> Mapping[str, Merge]:
        return {"stay": latest}


def meter(request: Request) -> Stays | None:
    """The meter, if the scheduler is a user's and the run has no end of its own."""
    return None if request.switch.trusted or request.switch.arrivals.replays else Stays()
