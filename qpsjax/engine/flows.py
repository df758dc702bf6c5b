"""Sums for each VOQ, at a cost that follows the packets.

A VOQ's area is its final length times the slots, less the slots before each packet came, plus
those before each one left. So only the VOQs that change are touched.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax.model.packets import add_to_voqs, one_each
from qpsjax.model.switch import Slot, Switch, SwitchState

# Half its square, times the most packets that a VOQ can get in a slot, stays within 31 bits.
MAX_PIECE_SLOTS = 4096
_LOW_BITS = 11


class FlowTally(NamedTuple):
    began: Array
    shift: Array  # (N, N) the area less that of the final lengths
    departures: Array
    lost: Array | None
    long_waits: Array | None  # at outputs: the bits that `shift` has no room for


def empty(switch: Switch, state: SwitchState) -> FlowTally:
    zeros, fabric = jnp.zeros_like(state.queues), switch.fabric
    optional = zeros if fabric.buffer else None, zeros if fabric.speedup > 1 else None
    return FlowTally(state.slot, zeros, zeros, *optional)


def add(tally: FlowTally, before: SwitchState, slot: Slot) -> FlowTally:
    began, shift, departures, lost, long_waits = tally
    elapsed, sent = before.slot - began, one_each(slot.outputs)
    waited = elapsed * sent
    if slot.waits is not None and long_waits is not None:
        waited += slot.waits % 2**_LOW_BITS
        long_waits = add_to_voqs(long_waits, slot.outputs, slot.waits >> _LOW_BITS)
    shift = add_to_voqs(slot.admitted.added_to(shift, -elapsed), slot.outputs, waited)
    if lost is not None:
        lost = slot.admitted.added_to(slot.arrivals.added_to(lost), -1)
    return FlowTally(began, shift, add_to_voqs(departures, slot.outputs, sent), lost, long_waits)


def words(switch: Switch) -> int:
    """The length of `report`."""
    tables = 3 + bool(switch.fabric.buffer) + (switch.fabric.speedup > 1)
    return tables * switch.ports**2 if switch.flows else 0


def report(tally: FlowTally, state: SwitchState) -> list[Array]:
    return [table.reshape(-1) for table in (state.queues, *tally[1:]) if table is not None]


def from_report(slots: int, reports: np.ndarray, switch: Switch) -> np.ndarray:
    """(3, N, N) area, departures and losses, summed over replicas."""
    tables = reports.sum(axis=0, dtype=np.int64).reshape(-1, switch.ports, switch.ports)
    lengths, shift, departures, *optional = tables
    area = lengths * slots + shift + (optional[-1] << _LOW_BITS if switch.fabric.speedup > 1 else 0)
    return np.stack([area, departures, optional[0] if switch.fabric.buffer else 0 * area])
