"""The load that a user's arrivals really offer, since `load` only scales the rates they get."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from qpsjax.engine.meter import Report, Sums, Transition
from qpsjax.engine.totals import Blocks, column, slots_in
from qpsjax.engine.wide import WideSum
from qpsjax.estimation.intervals import t_quantile
from qpsjax.estimation.quantity import Figures, Quantity, Sample
from qpsjax.meters.request import Request
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic

_CONFIDENCE, _TOLERATED_SHARE = 0.999, 0.01  # of a difference from `load` that gets a note


def _port_loads(blocks: Blocks) -> np.ndarray:
    """The (2, N) packets per slot at the inputs and at the outputs."""
    return column(blocks, "by_port").sum(axis=0) / (slots_in(blocks) * blocks[0].replicas)


def _is_another_load(blocks: Blocks, load: float) -> bool:
    """Whether some port is clearly above the load, or every port clearly below it."""
    loads, packets = _port_loads(blocks), column(blocks, "by_port")
    if len(blocks) < 2:
        return False
    by_block = packets / np.array([block.slots * block.replicas for block in blocks])[:, None, None]
    deviations = t_quantile(1 - (1 - _CONFIDENCE) / loads.size, len(blocks))
    error = by_block.std(axis=0, ddof=1) / math.sqrt(len(blocks))
    margin = deviations * error + _TOLERATED_SHARE * load
    return bool((loads - margin > load).any() or (loads + margin < load).all())


@dataclasses.dataclass(frozen=True)
class OfferedLoad(Quantity):
    """The meter of the packets that reach each input and each output."""

    def start(self, switch: Switch, state: SwitchState, memory: Any) -> WideSum:
        return WideSum.zeros(2 * switch.ports)

    def update(self, tally: WideSum, step: Transition) -> WideSum:
        arrivals = step.slot.arrivals
        by_output = arrivals.counts.sum(axis=0, dtype=jnp.int32)
        return tally.plus(jnp.concatenate([arrivals.per_input, by_output]))

    def report(self, tally: WideSum, state: SwitchState, memory: Any) -> Report:
        return {"by_port": tally.unsummed()}

    def sums(self, slots: int, report: Sums) -> Sums:
        return {"by_port": report["by_port"].sum(axis=0).reshape(2, -1)}

    def observed(self, blocks: Blocks, traffic: Traffic) -> Traffic:
        """The traffic with the ports' loads as they were, and each VOQ's in proportion to both."""
        if not blocks:
            return traffic
        inputs, outputs = loads = _port_loads(blocks)
        load = float(loads.max())
        pattern = np.outer(inputs, outputs) / (inputs.sum() * load) if load else traffic.pattern
        return dataclasses.replace(traffic, load=load, pattern=pattern, asked_load=traffic.load)

    def figures(self, sample: Sample) -> Figures:
        loads, asked = _port_loads(sample.plain), sample.traffic.asked_load
        found: Figures = {"offered_load": float(loads.max()), "offered_rate": float(loads.mean())}
        if asked is not None and _is_another_load(sample.plain, asked):
            found["note"] = f"these arrivals offer a load of {loads.max():.3g}, not {asked:g}"
        return found


def meter(request: Request) -> OfferedLoad | None:
    """The meter, if the arrivals are a user's."""
    return OfferedLoad() if request.switch.arrivals.is_own else None
