"""One switch that takes its matchings from outside, in Jumanji's convention."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.errors import InputError
from qpsjax.lowering.portable import portable
from qpsjax.model.arrivals import Table
from qpsjax.model.edits import recounted
from qpsjax.model.packets import Arrivals
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.scheduler import Scheduler
from qpsjax.model.switch import Switch, SwitchState

_FIRST, _MID, _LAST = range(3)


class TimeStep(NamedTuple):
    """What an agent sees before it acts.

    Attributes:
        step_type: 0 after `reset`, and then 1. A switch never ends, so it is never 2.
        reward: minus the packets that the last action left in the switch; 0 after `reset`.
        discount: always 1.
        observation: the (N, N) queue matrix, with this slot's arrivals.
        extras: `is_matching`, whether the last action was one; and this slot's `arrivals`, as a
            scheduler's step takes them, and `lost`, the packets that each input had no room for.
            With `reconfiguration` or `hold` also the `configuration`, and `is_asked`: whether the
            next action will be looked at.
    """

    step_type: Array
    reward: Array
    discount: Array
    observation: Array
    extras: dict[str, Any]

    def first(self) -> Array:
        return self.step_type == _FIRST

    def mid(self) -> Array:
        return self.step_type == _MID

    def last(self) -> Array:
        return self.step_type == _LAST


class Environment(NamedTuple):
    """A switch that you schedule.

    Attributes:
        reset: `reset(key)` gives `(state, timestep)` for an empty switch and its first arrivals.
        step: `step(state, outputs)` sends by `outputs`, each input's output or -1, lets the next
            slot's packets arrive, and gives `(state, timestep)`. What is no matching sends nothing.
    """

    reset: Callable[[Array], tuple[SwitchState, TimeStep]]
    step: Callable[[SwitchState, Array], tuple[SwitchState, TimeStep]]


# Its state, for the length of one step, is the action.
OBEDIENT = Scheduler(lambda ports: None, lambda outputs, key, queues, arrivals: (outputs, outputs))


class _Turn(NamedTuple):
    state: SwitchState
    left: Array  # (N,) at each input
    extras: dict[str, Any]


def _checked(action: Any, ports: int) -> Array:
    outputs = jnp.asarray(action)
    if outputs.shape != (ports,) or not jnp.issubdtype(outputs.dtype, jnp.integer):
        raise InputError(
            f"outputs: must be {ports} whole numbers, each input's output or -1; "
            f"got {outputs.dtype}{list(outputs.shape)}"
        )
    return outputs.astype(jnp.int32)


def environment(switch: Switch, table: Table) -> Environment:
    """For a switch whose scheduler is `OBEDIENT`."""

    def next_slot(state: SwitchState, is_matching: Array) -> _Turn:
        drawn = switch.draw(table, state)
        after, arrivals = switch.receive(state._replace(source=drawn.state), drawn)
        lost = drawn.arrivals.per_input - arrivals.per_input
        extras = {"is_matching": is_matching, "arrivals": arrivals, "lost": lost}
        if (circuit := state.circuit) is not None:
            extras |= {"configuration": circuit.outputs, "is_asked": circuit.owed == 0}
        return _Turn(after, state.backlog, extras)

    @portable
    def begin(key: Array) -> _Turn:
        return next_slot(switch.init(table, key), jnp.array(True))

    @portable
    def act(state: SwitchState, outputs: Array) -> _Turn:
        told = recounted(state)._replace(scheduler=outputs)
        state, crossing = switch.cross(told, state.scheduler_key, Arrivals())
        return next_slot(state._replace(slot=state.slot + 1, scheduler=None), crossing.is_matching)

    # Floats are made only here, since a function that gives any is not rewritten.
    def seen(kind: int, turn: _Turn) -> tuple[SwitchState, TimeStep]:
        reward = (-turn.left).astype(jnp.float32).sum()
        timestep = TimeStep(jnp.int8(kind), reward, jnp.float32(1), turn.state.queues, turn.extras)
        return turn.state, timestep

    @standard_promotion()
    def reset(key: Array) -> tuple[SwitchState, TimeStep]:
        return seen(_FIRST, begin(key))

    @standard_promotion()
    def step(state: SwitchState, outputs: Array) -> tuple[SwitchState, TimeStep]:
        return seen(_MID, act(state, _checked(outputs, switch.ports)))

    return Environment(reset, step)
