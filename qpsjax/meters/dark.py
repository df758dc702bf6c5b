"""The share of slots in which an optical switch is dark."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from qpsjax.engine.meter import Report, Transition
from qpsjax.estimation.cycles import dark_share
from qpsjax.estimation.quantity import Figures, Quantity, Sample
from qpsjax.meters.request import Request
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch


@dataclasses.dataclass(frozen=True)
class DarkSlots(Quantity):
    """The meter of dark slots."""

    only_while_busy: bool  # as in a trace, whose other slots may be skipped, or lie past its end

    def start(self, switch: Switch, state: SwitchState, memory: Any) -> Array:
        return jnp.int32(0)

    def update(self, tally: Array, step: Transition) -> Array:
        assert step.after.circuit is not None
        counts = step.after.backlog.max() > 0 if self.only_while_busy else True
        return tally + (step.after.circuit.is_dark & counts)

    def report(self, tally: Array, state: SwitchState, memory: Any) -> Report:
        return {"dark": tally}

    @property
    def columns(self) -> tuple[str, ...]:
        return ("dark_share",)

    def figures(self, sample: Sample) -> Figures:
        return {"dark_share": dark_share(sample.plain, sample.slots)}


def meter(request: Request) -> DarkSlots | None:
    """The meter, if the switch is optical."""
    switch = request.switch
    return DarkSlots(switch.arrivals.replays) if switch.fabric.is_optical else None
