"""Packets into and out of the VOQs, with their arrival times or messages where those are kept."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.random import fold_in

from qpsjax.lowering.hints import repeat_while
from qpsjax.model import fifo as fifos
from qpsjax.model import messages
from qpsjax.model.packets import Arrivals, add_to_outputs, add_to_voqs, listed, one_each
from qpsjax.model.randomness import bits
from qpsjax.model.sampling import by_packet_rank
from qpsjax.model.state import Sent, SwitchState


def enqueue(state: SwitchState, arrivals: Arrivals) -> SwitchState:
    """The state with these packets in their VOQs."""
    if (fifo := state.fifo) is not None:
        fifo = arrivals.fold(lambda lists, new: fifos.push(lists, new, state.slot), fifo)
    queues, backlog = arrivals.added_to(state.queues), state.backlog + arrivals.per_input
    return state._replace(queues=queues, backlog=backlog, fifo=fifo)


def enqueue_messages(state: SwitchState, new: messages.Fold, shortest_first: bool) -> SwitchState:
    """The state with these messages in their VOQs, in order of arrival or of size."""

    def join(carry: tuple[Array, Array, Any], batch: messages.Batch) -> tuple[Array, Array, Any]:
        queues, backlog, waiting = carry
        waiting = messages.join(waiting, batch, state.slot, shortest_first)
        return batch.added_to_voqs(queues), batch.added_to_inputs(backlog, batch.sizes), waiting

    queues, backlog, waiting = new(join, (state.queues, state.backlog, state.messages))
    return state._replace(queues=queues, backlog=backlog, messages=waiting)


def dequeue(state: SwitchState, outputs: Array) -> tuple[SwitchState, Sent]:
    """The state after each input has sent a packet to its output, whose VOQ must hold one."""
    sent, leaves, waits, delays, finished = one_each(outputs), state.slot, None, None, None
    if (at_outputs := state.at_outputs) is not None:
        waits = jnp.where(outputs >= 0, at_outputs[outputs], 0)
        leaves, at_outputs = leaves + waits, add_to_outputs(at_outputs, outputs, sent)
    if (fifo := state.fifo) is not None:
        fifo, arrived = fifos.pop(fifo, outputs)
        delays = jnp.where(outputs >= 0, leaves - arrived, 0)
    if (waiting := state.messages) is not None:
        waiting, delays, finished = messages.send(waiting, outputs, leaves)
    after = state._replace(
        queues=add_to_voqs(state.queues, outputs, -sent),
        backlog=state.backlog - sent,
        fifo=fifo,
        at_outputs=at_outputs,
        messages=waiting,
    )
    return after, Sent(outputs, delays, waits, jnp.array(True), finished)


def _drop_from_rows(key: Array, rows: Array, is_over: Array) -> Array:
    numbers = lax.broadcasted_iota(jnp.uint32, rows.shape, 0)
    lots = jnp.where(rows >= 0, (bits(key, rows.shape) | 32) >> 5 << 5 | numbers, 0)
    return jnp.where(is_over & (lots == lots.max(axis=0)), -1, rows)


def _drop_from_matrix(key: Array, counts: Array, is_over: Array) -> Array:
    return counts - Arrivals(jnp.where(is_over, by_packet_rank(key, counts, 1)[0], -1)).counts


def admitted(key: Array, offered: Arrivals, room: Array) -> Arrivals:
    """The packets that find `room` in a finite buffer. Any of an input's may be the one lost."""
    if offered.outputs is not None:
        return Arrivals(jnp.where(room > 0, offered.outputs, -1))
    excess = offered.per_input - room
    most = excess.max()
    lose_one, packets = (
        (_drop_from_matrix, offered.counts)
        if offered.rows is None
        else (_drop_from_rows, offered.rows)
    )

    def body(now: tuple[Array, Array]) -> tuple[Array, Array]:
        lost, packets = now
        return lost + 1, lose_one(fold_in(key, lost), packets, excess > lost)

    _, packets = repeat_while(lambda now: now[0] < most, body, (jnp.int32(0), packets))
    return Arrivals(matrix=packets) if offered.is_dense else listed(packets)
