"""How far each demand of a drain has come, and how many configurations that took."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.engine.meter import Merge, Report, Transition, latest
from qpsjax.estimation.quantity import Quantity
from qpsjax.model.circuit import gains_a_pair
from qpsjax.model.draining import is_running
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch


class _Tally(NamedTuple):
    decisions: Array
    configurations: Array


@dataclasses.dataclass(frozen=True)
class Drained(Quantity):
    """The one meter of a drain. `estimation/draining.py` turns its sums into figures."""

    def start(self, switch: Switch, state: SwitchState, memory: Any) -> _Tally:
        return _Tally(jnp.int32(0), jnp.int32(0))

    def update(self, tally: _Tally, step: Transition) -> _Tally:
        before, after = step.before, step.after
        assert before.circuit is not None and after.circuit is not None
        return _Tally(
            tally.decisions + (after.slot > before.slot),
            tally.configurations + gains_a_pair(before.circuit.outputs, after.circuit.outputs),
        )

    def report(self, tally: _Tally, state: SwitchState, memory: Any) -> Report:
        return tally._asdict() | {
            "number": state.source.number,
            "packets": state.source.packets,
            "lower_bound": state.source.lower_bound,
            "left": state.backlog.sum(dtype=jnp.int32),
            "clock": state.slot,
            "is_running": is_running(state),
        }

    def merges(self) -> Mapping[str, Merge]:
        names = ("number", "packets", "lower_bound", "left", "clock", "is_running")
        return dict.fromkeys(names, latest)
