"""Backlog and departures. They give the throughput and, by Little's law, the mean delay."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.engine.meter import Merge, Report, Sums, Transition, latest
from qpsjax.engine.totals import Blocks, column, throughput
from qpsjax.engine.wide import WideSum
from qpsjax.estimation.quantity import Figures, Quantity, Sample
from qpsjax.meters.request import Request
from qpsjax.metrics import DELAY, Metric
from qpsjax.model.packets import one_each
from qpsjax.model.state import SwitchState, over_phases, packets_at_ports
from qpsjax.model.switch import Switch


class _Tally(NamedTuple):
    area: WideSum  # the backlog at the end of each slot, summed over slots
    departures: Array


@dataclasses.dataclass(frozen=True)
class Backlog(Quantity):
    """The meter from whose sums the warm-up and stability are judged too."""

    def start(self, switch: Switch, state: SwitchState, memory: Any) -> _Tally:
        return _Tally(WideSum.zeros(switch.ports), jnp.zeros(switch.ports, jnp.int32))

    def update(self, tally: _Tally, step: Transition) -> _Tally:
        sent, waiting = over_phases(one_each(step.slot.outputs)), step.after.backlog
        if step.slot.waits is not None:
            # A packet's wait at its output is known when it crosses, and is counted then.
            waiting += over_phases(step.slot.waits)
        return _Tally(tally.area.plus(waiting), tally.departures + sent)

    def report(self, tally: _Tally, state: SwitchState, memory: Any) -> Report:
        return {
            "area": tally.area,
            "departures": tally.departures.sum(dtype=jnp.int32).astype(jnp.uint32),
            "backlog": packets_at_ports(state).sum(dtype=jnp.int32).astype(jnp.uint32),
            "fullest_input": state.backlog.max(),
        }

    def merges(self) -> Mapping[str, Merge]:
        return {"backlog": latest, "fullest_input": latest}

    @property
    def metrics(self) -> tuple[Metric, ...]:
        return (DELAY,)

    def to_correct(self, measured: Blocks) -> Sums:
        return {name: column(measured, name) for name in DELAY.ratio}

    def figures(self, sample: Sample) -> Figures:
        found = {"throughput": throughput(sample.blocks, sample.traffic.ports, sample.slots)}
        if sample.verdict.status != "unstable":
            areas = column(sample.blocks, "area").sum(axis=0)
            found["mean_backlog"] = float(areas.mean()) / sample.slots
        return found


def meter(request: Request) -> Backlog:
    """The meter, which every run has."""
    return Backlog()
