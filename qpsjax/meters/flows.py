"""Sums for each VOQ, at a cost that follows the packets.

A VOQ's area is its final length times the slots, less the slots before each packet came, plus
those before each one left. So only the VOQs that change are touched.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax.engine.meter import Report, Sums, Transition
from qpsjax.estimation.quantity import Figures, Quantity, Sample
from qpsjax.meters.request import Request
from qpsjax.model.packets import Arrivals, add_to_voqs, one_each
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch
from qpsjax.results.flows import to_store

_LOW_BITS = 7
# A run goes on until all flows but this share of the traffic have so many packets, or for the cap.
_PACKETS_PER_FLOW, _UNRANKED_SHARE, _SLOTS_CAP = 400, 0.01, 2**20


class _Tally(NamedTuple):
    began: Array
    shift: Array  # (N, N) the area less that of the final lengths
    departures: Array
    lost: Array | None
    upper: Array | None  # the bits of waits at outputs, or of batches, that `shift` cannot hold


@dataclasses.dataclass(frozen=True)
class FlowSums(Quantity):
    """The meter of each VOQ's area, departures and losses, over all replicas."""

    has_batches: bool  # Many packets may reach a VOQ at once.
    port_names: tuple[str, ...] | None = dataclasses.field(default=None, compare=False)

    # Half its square, times the low bits of a slot's packets, stays within 31 bits.
    longest_segment = 4096

    def start(self, switch: Switch, state: SwitchState, memory: Any) -> _Tally:
        zeros, fabric = jnp.zeros_like(state.queues), switch.fabric
        upper = zeros if fabric.speedup > 1 or self.has_batches else None
        return _Tally(state.slot, zeros, zeros, zeros if fabric.buffer else None, upper)

    def update(self, tally: _Tally, step: Transition) -> _Tally:
        (began, shift, departures, lost, upper), slot = tally, step.slot
        elapsed, sent = step.before.slot - began, one_each(slot.outputs)
        waited = elapsed * sent
        if slot.waits is not None and upper is not None:
            waited += slot.waits % 2**_LOW_BITS
            upper = add_to_voqs(upper, slot.outputs, slot.waits >> _LOW_BITS)
        new = slot.admitted
        if self.has_batches and upper is not None:
            upper -= elapsed * (new.counts >> _LOW_BITS)
            new = Arrivals(matrix=new.counts % 2**_LOW_BITS)
        shift = add_to_voqs(new.added_to(shift, -elapsed), slot.outputs, waited)
        if lost is not None:
            lost = slot.admitted.added_to(slot.arrivals.added_to(lost), -1)
        return _Tally(began, shift, add_to_voqs(departures, slot.outputs, sent), lost, upper)

    def report(self, tally: _Tally, state: SwitchState, memory: Any) -> Report:
        tables = {"lengths": state.queues, **tally._asdict(), "began": None}
        return {f"voq {name}": table for name, table in tables.items() if table is not None}

    def sums(self, slots: int, report: Sums) -> Sums:
        total = {name[4:]: rows.sum(axis=0, dtype=np.int64) for name, rows in report.items()}
        area = total["lengths"] * slots + total["shift"] + (total.get("upper", 0) << _LOW_BITS)
        return {"flows": np.stack([area, total["departures"], total.get("lost", 0 * area)])}

    def is_enough(self, sample: Sample) -> bool:
        rates = np.sort(sample.traffic.rates, axis=None)
        lightest = rates[np.searchsorted(rates.cumsum(), _UNRANKED_SHARE * rates.sum())]
        needed = _PACKETS_PER_FLOW * sample.traffic.memory_slots / lightest
        return sample.slots >= min(needed, _SLOTS_CAP) / sample.plain[0].replicas

    def figures(self, sample: Sample) -> Figures:
        sums, traffic = np.sum([block["flows"] for block in sample.plain], axis=0), sample.traffic
        known_traffic = 0 * traffic.pattern if traffic.process else traffic.pattern
        return {"details": {"flows": to_store(sums, known_traffic, self.port_names)}}


def meter(request: Request) -> FlowSums | None:
    """The meter, if flows are asked for."""
    model = request.switch.arrivals
    has_batches = model.is_own or model.messages is not None
    return FlowSums(has_batches, request.port_names) if request.flows else None
