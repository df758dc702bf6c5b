"""What one switch adds up on the device during a piece of slots, exactly and in 32-bit words."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.engine import completions, stalls, stays, wide
from qpsjax.engine import controls as controlling
from qpsjax.engine import flows as per_flow
from qpsjax.engine.delay_bins import bin_of
from qpsjax.engine.wide import WideSum
from qpsjax.model.arrivals.base import Drawn
from qpsjax.model.packets import IN_RANGE, one_each
from qpsjax.model.switch import Slot, Switch, SwitchState, over_phases, packets_at_ports, room_taken

# With 1024 ports, this keeps a piece's packet count within 31 bits.
MAX_PIECE_SLOTS = 2**20

COUNTS = (
    *("departures", "backlog", "fullest_input", "stall_slots", "stall_voq", "stall_packets"),
    *("peak", "all_matchings", "max_delay", "dark", "stay"),
)


class DelayTally(NamedTuple):
    total: WideSum
    longest: Array
    histogram: Array


class Tally(NamedTuple):
    area: WideSum  # end-of-slot backlog, summed over slots
    departures: Array
    peak: Array  # the most room that an input has taken
    all_matchings: Array
    delays: DelayTally | None
    controls: controlling.Controls | None
    losses: tuple[WideSum, WideSum] | None  # packets lost, and offered
    flows: per_flow.FlowTally | None
    dark: Array  # slots
    messages: completions.CompletionTally | None


def empty(switch: Switch, state: SwitchState, bins: int, controlled: bool) -> Tally:
    zeros, nothing = jnp.zeros(switch.ports, jnp.int32), WideSum.zeros(switch.ports)
    delays = DelayTally(nothing, zeros, jnp.zeros(bins, jnp.int32)) if bins else None
    controls = controlling.empty(switch, state) if controlled else None
    losses = (nothing, nothing) if switch.fabric.buffer else None
    flows = per_flow.empty(switch, state) if switch.flows else None
    dark, messages = jnp.int32(0), completions.empty(switch) if completions.words(switch) else None
    return Tally(
        nothing, zeros, zeros, jnp.array(True), delays, controls, losses, flows, dark, messages
    )


def _with_delays(tally: DelayTally, delays: Array, outputs: Array) -> DelayTally:
    # A delay past the last bin shows in `longest`, and the chunk is run again with more bins.
    bins = jnp.clip(bin_of(delays), 0, len(tally.histogram) - 1)
    return DelayTally(
        functools.reduce(WideSum.plus, jnp.atleast_2d(delays), tally.total),
        jnp.maximum(tally.longest, jnp.atleast_2d(delays).max(axis=0)),
        tally.histogram.at[bins].add(one_each(outputs), **IN_RANGE),
    )


def _counts_as_dark(state: SwitchState) -> Array | bool:
    """In a trace, only while a packet waits: other slots may be skipped, or lie past its end."""
    if state.circuit is None:
        return False
    is_replayed = state.messages is not None and state.messages.log is not None
    return state.circuit.is_dark & (state.backlog.max() > 0 if is_replayed else True)


def add(tally: Tally, before: SwitchState, drawn: Drawn, after: SwitchState, slot: Slot) -> Tally:
    sent, waiting = over_phases(one_each(slot.outputs)), after.backlog
    delays, losses = tally.delays, tally.losses
    if slot.waits is not None:
        # A packet's wait at its output is known when it crosses, and is counted then.
        waiting += over_phases(slot.waits)
    if delays is not None and slot.delays is not None:
        delays = _with_delays(delays, slot.delays, slot.outputs)
    if (messages := tally.messages) and drawn.messages and slot.finished:
        messages = completions.add(messages, drawn.messages, slot.finished)
    return Tally(
        tally.area.plus(waiting),
        tally.departures + sent,
        jnp.maximum(tally.peak, room_taken(after, slot)),
        tally.all_matchings & slot.is_matching,
        delays,
        tally.controls and controlling.add(tally.controls, before, drawn, slot),
        losses and (losses[0].plus(slot.lost), losses[1].plus(slot.arrivals.per_input)),
        tally.flows and per_flow.add(tally.flows, before, slot),
        tally.dark + _counts_as_dark(after),
        messages,
    )


def table_words(switch: Switch) -> int:
    """Those that a report has for flows and for messages."""
    return per_flow.words(switch) + completions.words(switch)


def blank_reports(pieces: int, switch: Switch, bins: int, controlled: bool) -> Array:
    sums = 1 + bool(bins) + 2 * bool(switch.fabric.buffer) + 2 * controlling.COUNT * controlled
    return jnp.zeros((pieces, len(COUNTS) + 3 * sums + bins + table_words(switch)), jnp.int32)


def report(
    tally: Tally, state: SwitchState, watch: stalls.Watch, stayed: stays.Stays | None
) -> Array:
    """The few numbers per switch that go to the host, in one array, as each is a transfer.

    First come the COUNTS; then the digits of the area, the delays' sum, the losses, and the
    controls and levels; then the histogram, the flows and the messages.
    """
    sums, delays, controls = [tally.area], tally.delays, tally.controls
    sums += [delays.total] if delays else []
    sums += tally.losses or []
    sums += [*controls.sums, controlling.levels(controls, state)] if controls else []
    counts = [
        tally.departures.sum(dtype=jnp.int32),
        packets_at_ports(state).sum(dtype=jnp.int32),
        state.backlog.max(),
        *stalls.longest(watch, state),
        tally.peak.max(),
        tally.all_matchings.astype(jnp.int32),
        delays.longest.max() if delays else jnp.int32(0),
        tally.dark,
        stays.at_fullest_input(stayed, state),
    ]
    tables = [delays.histogram] if delays else []
    tables += per_flow.report(tally.flows, state) if tally.flows else []
    tables += completions.report(tally.messages, len(state.backlog)) if tally.messages else []
    return jnp.concatenate([jnp.stack(counts), wide.digits(sums).reshape(-1), *tables])
