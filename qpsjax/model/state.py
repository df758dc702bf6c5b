"""The state of one switch between slots, and the account of what happened in a slot."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax import limits
from qpsjax.model.circuit import Circuit
from qpsjax.model.fifo import Fifo
from qpsjax.model.messages import Finished, Waiting
from qpsjax.model.packets import Arrivals, one_each


class SwitchState(NamedTuple):
    """One switch between two slots. Checkpoints store it by these names."""

    slot: Array  # slots run so far
    arrival_key: Array  # a stream of its own, so that all schedulers see the same packets
    scheduler_key: Array
    queues: Array  # (N, N) VOQ lengths
    backlog: Array  # (N,) row sums of `queues`
    source: Any  # the arrival model's state
    scheduler: Any  # the scheduler's state
    fifo: Fifo | None  # each packet's arrival time, for tails or ages
    at_outputs: Array | None = None  # (N,) with speed-up: packets that have crossed, and wait
    circuit: Circuit | None = None  # of an optical switch
    messages: Waiting | None = None  # if packets come in messages
    pending: Array | None = None  # (N, N) that came since a user's scheduler was last asked


class Sent(NamedTuple):
    """The packets that crossed the fabric, by input. With speed-up there is a row per phase."""

    outputs: Array
    delays: Array | None
    waits: Array | None
    is_matching: Array
    finished: Finished | None


class Slot(NamedTuple):
    """What happened in one slot. It counts only while `is_matching` and `fits` have held."""

    arrivals: Arrivals  # lost ones too
    outputs: Array  # (N,) where each input sent a packet, or -1; with speed-up, a row per phase
    delays: Array | None  # like `outputs`: each packet's delay until it leaves, if tails are on
    is_matching: Array  # whether the scheduler gave a matching; if not, nothing was sent
    fits: Array  # whether the arrivals were valid counts, and every input had room for them
    admitted: Arrivals
    lost: Array  # (N,) at each input
    departures: Array  # (N,) whether each output sent a packet on
    waits: Array | None  # like `outputs`, with speed-up: the slots each will wait at its output
    finished: Finished | None  # like `outputs`, if packets come in messages


def packets_at_ports(state: SwitchState) -> Array:
    """The (N,) packets at each input, plus those that wait at the output of the same number."""
    return state.backlog + (0 if state.at_outputs is None else state.at_outputs)


def over_phases(values: Array) -> Array:
    """The (N,) sum of values that have a row per phase under speed-up."""
    return jnp.atleast_2d(values).sum(axis=0, dtype=jnp.int32)


def entries_held(packets: Array, messages: Array | None) -> Array:
    """The buffer entries that each input needs: one a packet, or one a message if there are any."""
    if messages is None:
        return packets
    return jnp.where(packets > limits.most_packets_in_messages(len(packets)), packets, messages)


def room_taken(after: SwitchState, slot: Slot) -> Array:
    """The (N,) entries that each port held before sending. Past a limit, more than any room."""
    counts = None
    if after.messages is not None and slot.finished is not None:
        counts = after.messages.counts + over_phases(jnp.sign(slot.finished.sizes))
    held = entries_held(after.backlog + over_phases(one_each(slot.outputs)), counts)
    if (queued := after.at_outputs) is None:
        return held
    return jnp.maximum(held, jnp.where(queued > limits.MAX_INPUT_BACKLOG, queued, 0))
