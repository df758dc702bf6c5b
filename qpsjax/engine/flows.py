"""Sums for each VOQ, at a cost that follows the packets.

A VOQ's area is its final length times the slots, less the slots before each packet came, plus
those before each one left. So only the VOQs that change are touched.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax.model.packets import Arrivals, add_to_voqs, one_each
from qpsjax.model.switch import Slot, Switch, SwitchState

# Half its square, times the most packets that a VOQ can get in a slot, stays within 31 bits.
MAX_PIECE_SLOTS = 4096
_LOW_BITS = 7


class FlowTally(NamedTuple):
    began: Array
    shift: Array  # (N, N) the area less that of the final lengths
    departures: Array
    lost: Array | None
    upper: Array | None  # the bits of waits at outputs, or of messages, that `shift` cannot hold


def _has_upper(switch: Switch) -> bool:
    return switch.fabric.speedup > 1 or switch.arrivals.messages is not None


def empty(switch: Switch, state: SwitchState) -> FlowTally:
    zeros, fabric = jnp.zeros_like(state.queues), switch.fabric
    optional = zeros if fabric.buffer else None, zeros if _has_upper(switch) else None
    return FlowTally(state.slot, zeros, zeros, *optional)


def add(tally: FlowTally, before: SwitchState, slot: Slot) -> FlowTally:
    began, shift, departures, lost, upper = tally
    elapsed, sent = before.slot - began, one_each(slot.outputs)
    waited = elapsed * sent
    if slot.waits is not None and upper is not None:
        waited += slot.waits % 2**_LOW_BITS
        upper = add_to_voqs(upper, slot.outputs, slot.waits >> _LOW_BITS)
    new = slot.admitted
    if slot.finished is not None and upper is not None:
        upper -= elapsed * (new.counts >> _LOW_BITS)
        new = Arrivals(matrix=new.counts % 2**_LOW_BITS)
    shift = add_to_voqs(new.added_to(shift, -elapsed), slot.outputs, waited)
    if lost is not None:
        lost = slot.admitted.added_to(slot.arrivals.added_to(lost), -1)
    return FlowTally(began, shift, add_to_voqs(departures, slot.outputs, sent), lost, upper)


def words(switch: Switch) -> int:
    """The length of `report`."""
    tables = 3 + bool(switch.fabric.buffer) + _has_upper(switch)
    return tables * switch.ports**2 if switch.flows else 0


def report(tally: FlowTally, state: SwitchState) -> list[Array]:
    return [table.reshape(-1) for table in (state.queues, *tally[1:]) if table is not None]


def from_report(slots: int, reports: np.ndarray, switch: Switch) -> np.ndarray:
    """(3, N, N) area, departures and losses, summed over replicas."""
    tables = reports.sum(axis=0, dtype=np.int64).reshape(-1, switch.ports, switch.ports)
    lengths, shift, departures, *optional = tables
    area = lengths * slots + shift + (optional[-1] << _LOW_BITS if _has_upper(switch) else 0)
    return np.stack([area, departures, optional[0] if switch.fabric.buffer else 0 * area])
