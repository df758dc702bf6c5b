"""What one switch adds up on the device during a piece of slots, exactly and in 32-bit words."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.engine import controls as controlling
from qpsjax.engine import stalls, wide
from qpsjax.engine.delay_bins import bin_of
from qpsjax.engine.wide import WideSum
from qpsjax.model.arrivals.base import Drawn
from qpsjax.model.batching import add_at
from qpsjax.model.packets import one_each
from qpsjax.model.switch import Slot, Switch, SwitchState

# With 1024 ports, this keeps a piece's packet count within 31 bits.
MAX_PIECE_SLOTS = 2**20

COUNTS = (
    *("departures", "backlog", "fullest_input", "stall_slots", "stall_voq", "stall_packets"),
    *("peak", "all_matchings", "max_delay"),
)


class DelayTally(NamedTuple):
    total: WideSum
    longest: Array
    histogram: Array


class Tally(NamedTuple):
    area: WideSum  # end-of-slot backlog, summed over slots
    departures: Array
    peak: Array  # the most packets an input has held, before sending
    all_matchings: Array
    delays: DelayTally | None
    controls: controlling.Controls | None


def empty(switch: Switch, state: SwitchState, bins: int, controlled: bool) -> Tally:
    zeros, nothing = jnp.zeros(switch.ports, jnp.int32), WideSum.zeros(switch.ports)
    delays = DelayTally(nothing, zeros, jnp.zeros(bins, jnp.int32)) if bins else None
    controls = controlling.empty(switch, state) if controlled else None
    return Tally(nothing, zeros, zeros, jnp.array(True), delays, controls)


def add(tally: Tally, before: SwitchState, drawn: Drawn, after: SwitchState, slot: Slot) -> Tally:
    sent, delays = one_each(slot.outputs), tally.delays
    if delays is not None and slot.delays is not None:
        # A delay past the last bin shows in `longest`, and the chunk is run again with more bins.
        bins = jnp.clip(bin_of(slot.delays), 0, len(delays.histogram) - 1)
        delays = DelayTally(
            delays.total.plus(slot.delays),
            jnp.maximum(delays.longest, slot.delays),
            add_at(delays.histogram, bins, sent),
        )
    return Tally(
        tally.area.plus(after.backlog),
        tally.departures + sent,
        jnp.maximum(tally.peak, after.backlog + sent),
        tally.all_matchings & slot.is_matching,
        delays,
        tally.controls and controlling.add(tally.controls, before, drawn, slot),
    )


def blank_reports(pieces: int, bins: int, controlled: bool) -> Array:
    sums = 1 + bool(bins) + 2 * controlling.COUNT * controlled
    return jnp.zeros((pieces, len(COUNTS) + 3 * sums + bins), jnp.int32)


def report(tally: Tally, state: SwitchState, watch: stalls.Watch) -> Array:
    """The few numbers per switch that go to the host, in one array, as each is a transfer.

    First come the COUNTS; then the digits of the area, of the delays' sum and of the controls and
    levels; then the histogram.
    """
    sums, delays, controls = [tally.area], tally.delays, tally.controls
    sums += [delays.total] if delays else []
    sums += [*controls.sums, *controlling.levels(controls, state)] if controls else []
    counts = [
        tally.departures.sum(dtype=jnp.int32),
        state.backlog.sum(dtype=jnp.int32),
        state.backlog.max(),
        *stalls.longest(watch, state),
        tally.peak.max(),
        tally.all_matchings.astype(jnp.int32),
        delays.longest.max() if delays else jnp.int32(0),
    ]
    histogram = [delays.histogram] if delays else []
    return jnp.concatenate([jnp.stack(counts), wide.digits(sums).reshape(-1), *histogram])
