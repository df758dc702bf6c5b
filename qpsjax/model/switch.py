"""One slot of one switch: packets arrive, the scheduler matches, matched VOQs send."""

import functools
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.random import fold_in

from qpsjax import limits
from qpsjax.model import circuit as circuits
from qpsjax.model import fifo as fifos
from qpsjax.model import messages, views
from qpsjax.model.admission import admitted
from qpsjax.model.arrivals import ArrivalModel, Table
from qpsjax.model.arrivals.base import Drawn
from qpsjax.model.circuit import Circuit, Offer
from qpsjax.model.fabric import Fabric
from qpsjax.model.matchings import is_matching, without_empty
from qpsjax.model.messages import Batch, Finished, Waiting
from qpsjax.model.packets import (
    Arrivals,
    DirectArrivals,
    IntermittentArrivals,
    add_to_outputs,
    add_to_voqs,
    one_each,
)
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.scheduler import Bookkeeping, Parameters, Scheduler


class SwitchState(NamedTuple):
    slot: Array  # slots run so far
    arrival_key: Array  # a stream of its own, so that all schedulers see the same packets
    scheduler_key: Array
    queues: Array  # (N, N)
    backlog: Array  # (N,) row sums of `queues`
    source: Any
    scheduler: Any
    fifo: fifos.Fifo | None
    at_outputs: Array | None = None  # (N,) with speed-up: packets that have crossed, and wait
    circuit: Circuit | None = None  # of an optical switch
    messages: Waiting | None = None  # if packets come in messages


class Slot(NamedTuple):
    """What happened in one slot. It counts only while `is_matching` and `fits` have held."""

    arrivals: Arrivals  # lost ones too
    outputs: Array  # (N,) where each input sent a packet, or -1; with speed-up, a row per phase
    delays: Array | None  # like `outputs`: each packet's delay until it leaves, if tails are on
    is_matching: Array  # whether the scheduler gave a matching; if not, nothing was sent
    fits: Array  # whether every input had room for its packets
    admitted: Arrivals
    lost: Array  # (N,) at each input
    departures: Array  # (N,) whether each output sent a packet on
    waits: Array | None  # like `outputs`, with speed-up: the slots each will wait at its output
    finished: Finished | None  # like `outputs`, if packets come in messages


class _Crossing(NamedTuple):
    outputs: Array
    delays: Array | None
    waits: Array | None
    is_matching: Array
    finished: Finished | None


def packets_at_ports(state: SwitchState) -> Array:
    """(N,) at each input, plus those that have crossed to the output of that number."""
    return state.backlog + (0 if state.at_outputs is None else state.at_outputs)


def over_phases(values: Array) -> Array:
    return jnp.atleast_2d(values).sum(axis=0, dtype=jnp.int32)


def _held(packets: Array, in_messages: Array | None) -> Array:
    if in_messages is None:
        return packets
    return jnp.where(packets > limits.most_packets_in_messages(len(packets)), packets, in_messages)


def room_taken(after: SwitchState, slot: Slot) -> Array:
    """(N,) at each port, before the slot's sending. Past a limit, it is more than any room."""
    counts = None
    if after.messages is not None and slot.finished is not None:
        counts = after.messages.counts + over_phases(jnp.sign(slot.finished.sizes))
    held = _held(after.backlog + over_phases(one_each(slot.outputs)), counts)
    if (queued := after.at_outputs) is None:
        return held
    return jnp.maximum(held, jnp.where(queued > limits.MAX_INPUT_BACKLOG, queued, 0))


class Switch(NamedTuple):
    """The part of a simulation that is compiled. Rates come in as a traced `table`."""

    scheduler: Scheduler
    arrivals: ArrivalModel
    ports: int
    tails: bool = False
    capacity: int = 0  # packets, or messages, per input that the buffers hold; 0 for no buffers
    trusted: bool = False  # built in: it gives matchings
    moment: int = 0  # when its code is read; what a scheduler captures may change between two
    fabric: Fabric = Fabric()
    flows: bool = False  # whether the engine keeps sums for each VOQ
    offers_empty: bool = True  # whether its matchings may hold empty VOQs
    rests: bool = False  # known to leave nothing to chance while it is empty
    is_editable: bool = False  # whether a user may change the queues between slots

    @property
    def frame(self) -> Hashable:
        """All but its scheduler's functions, and when they were read."""
        named = self._asdict() | {"scheduler": self.lists_packets, "moment": None}
        return tuple(named.values())

    @property
    def lists_packets(self) -> bool:
        """Whether this package's code keeps the waiting packets in the scheduler's state."""
        reserve = self.scheduler.reserve
        return isinstance(reserve, Bookkeeping) or (self.trusted and reserve is not None)

    @property
    def _scheduler_keeps_packets(self) -> bool:
        # A user's own `reserve` may count on one packet per input.
        known = self.arrivals.one_per_input or (self.lists_packets and not self.arrivals.dense)
        return self.scheduler.reserve is not None and known and not self.fabric.is_optical

    @property
    def keeps_times(self) -> bool:
        is_asked = self.tails or views.asks_for("ages", self.scheduler.step)
        return is_asked or self.arrivals.messages is not None

    @property
    def uses_buffers(self) -> bool:
        return self.keeps_times or self._scheduler_keeps_packets

    @property
    def has_buffers(self) -> bool:
        return bool(self.capacity) and self.uses_buffers

    @property
    def room(self) -> int:
        """The most packets, or messages, that may wait at one input."""
        return self.capacity if self.has_buffers else limits.MAX_INPUT_BACKLOG

    @standard_promotion()
    def init(self, table: Table, key: Array, parameters: Parameters = None) -> SwitchState:
        """`parameters` are those of a scheduler that takes them as data."""
        given, kind = () if parameters is None else (parameters,), self.arrivals.messages
        empty = SwitchState(
            slot=jnp.int32(0),
            arrival_key=fold_in(key, 0),
            scheduler_key=fold_in(key, 1),
            queues=jnp.zeros((self.ports, self.ports), jnp.int32),
            backlog=jnp.zeros(self.ports, jnp.int32),
            source=self.arrivals.init(table, fold_in(key, 2)),
            scheduler=self.scheduler.init(self.ports, *given),
            fifo=fifos.empty(self.ports) if self.keeps_times and not kind else None,
            at_outputs=jnp.zeros(self.ports, jnp.int32) if self.fabric.speedup > 1 else None,
            circuit=circuits.unconnected(self.ports) if self.fabric.is_optical else None,
            messages=kind and messages.none_waiting(self.ports, kind.entries * kind.are_replayed),
        )
        if self.arrivals.replays and (waiting := empty.messages) and kind and not self.capacity:
            # A cell for each message of the trace, so that no input can run out.
            lists = fifos.allot(waiting.lists, table["firsts"], kind.entries)
            return empty._replace(messages=waiting._replace(lists=lists))
        return self.reserve(empty) if self.capacity else empty

    def reserve(self, state: SwitchState) -> SwitchState:
        """Grows the buffers of a state to this switch's capacity."""
        if self.scheduler.reserve is not None and self._scheduler_keeps_packets:
            state = state._replace(scheduler=self.scheduler.reserve(state.scheduler, self.capacity))
        if state.fifo is not None:
            state = state._replace(fifo=fifos.reserve(state.fifo, self.capacity))
        if (waiting := state.messages) is not None:
            lists = fifos.reserve(waiting.lists, self.capacity)
            state = state._replace(messages=waiting._replace(lists=lists))
        return state

    @standard_promotion()
    def step(self, table: Table, state: SwitchState) -> tuple[SwitchState, Slot]:
        return self.serve(state, self.draw(table, state))

    def draw(self, table: Table, state: SwitchState) -> Drawn:
        return self.arrivals.step(table, state.source, fold_in(state.arrival_key, state.slot))

    def serve(
        self, state: SwitchState, drawn: Drawn, clock: Array | None = None
    ) -> tuple[SwitchState, Slot]:
        """A `clock` for a whole batch, in place of each `state.slot`, keeps its phases in step."""
        state, arrivals = self.receive(state, drawn)
        fits = jnp.all(_held(state.backlog, state.messages and state.messages.counts) <= self.room)
        key, offered = fold_in(state.scheduler_key, state.slot), drawn.arrivals
        if state.at_outputs is None:
            state, (outputs, delays, waits, valid, finished) = self.cross(state, key, arrivals)
            departures = Arrivals(outputs).per_output
        else:
            phases = self.fabric.phases(state.slot if clock is None else clock)
            state, crossed = self._in_phases(state, key, arrivals, phases)
            outputs, delays, waits, valid, finished = crossed
            assert state.at_outputs is not None
            departures = jnp.minimum(state.at_outputs, 1)
            state = state._replace(at_outputs=state.at_outputs - departures)
        lost = offered.per_input - arrivals.per_input
        slot = Slot(
            offered, outputs, delays, valid, fits, arrivals, lost, departures, waits, finished
        )
        return state._replace(slot=state.slot + 1, source=drawn.state), slot

    def receive(self, state: SwitchState, drawn: Drawn) -> tuple[SwitchState, Arrivals]:
        """Also gives the packets that found room."""
        arrivals = drawn.arrivals
        if drawn.messages is not None and state.messages is not None:
            return self._receive_messages(state, drawn.messages), arrivals
        if self.fabric.buffer:
            key = fold_in(state.scheduler_key, ~state.slot)  # a number that no slot has
            arrivals = admitted(key, arrivals, self.fabric.buffer - state.backlog)
        if (fifo := state.fifo) is not None:
            fifo = arrivals.fold(lambda now, new: fifos.push(now, new, state.slot), fifo)
        queues, backlog = arrivals.added_to(state.queues), state.backlog + arrivals.per_input
        return state._replace(queues=queues, backlog=backlog, fifo=fifo), arrivals

    def _receive_messages(self, state: SwitchState, fold: messages.Fold) -> SwitchState:
        shortest_first = views.asks_for("remaining", self.scheduler.step)

        def receive(now: tuple[Array, Array, Any], new: Batch) -> tuple[Array, Array, Any]:
            queues, backlog, waiting = now
            waiting = messages.join(waiting, new, state.slot, shortest_first)
            return new.added_to_voqs(queues), new.added_to_inputs(backlog, new.sizes), waiting

        queues, backlog, waiting = fold(receive, (state.queues, state.backlog, state.messages))
        return state._replace(queues=queues, backlog=backlog, messages=waiting)

    def _offer(self, state: SwitchState, key: Array, new: Arrivals, own: Any) -> Offer:
        """One step of the scheduler, from its `own` state."""
        step, lists = self.scheduler.step, state.messages.lists if state.messages else state.fifo
        seen = views.seen_by(step, lists, state.queues, state.slot) if lists else {}
        own, outputs = step(own, key, state.queues, new, **seen)
        if self.trusted:
            return Offer(own, outputs, jnp.array(True))
        return Offer(own, jnp.where(valid := is_matching(outputs), outputs, -1), valid)

    def cross(self, state: SwitchState, key: Array, new: Arrivals) -> tuple[SwitchState, _Crossing]:
        """The scheduler's turn, and the transfer of a packet by each pair that is connected."""
        if (circuit := state.circuit) is None:
            new = DirectArrivals(*new) if self.trusted and not self.is_editable else new
            scheduler, outputs, valid = self._offer(state, key, new, state.scheduler)
        else:
            ask = functools.partial(self._offer, state, key, IntermittentArrivals(*new))
            circuit, (scheduler, outputs, valid) = circuits.one_slot(
                self.fabric, circuit, state.queues, state.scheduler, ask
            )
        if self.offers_empty or circuit is not None:
            outputs = without_empty(state.queues, outputs)
        state, crossed = self._send(state._replace(scheduler=scheduler, circuit=circuit), outputs)
        if not self.trusted and isinstance(books := self.scheduler.reserve, Bookkeeping):
            valid &= books.balance(scheduler, state.backlog)
        return state, crossed._replace(is_matching=valid)

    def _send(self, state: SwitchState, outputs: Array) -> tuple[SwitchState, _Crossing]:
        sent, leaves, waits, delays, finished = one_each(outputs), state.slot, None, None, None
        if (at_outputs := state.at_outputs) is not None:
            waits = jnp.where(outputs >= 0, at_outputs[outputs], 0)
            leaves, at_outputs = leaves + waits, add_to_outputs(at_outputs, outputs, sent)
        if (fifo := state.fifo) is not None:
            fifo, came = fifos.pop(fifo, outputs)
            delays = jnp.where(outputs >= 0, leaves - came, 0)
        if (waiting := state.messages) is not None:
            waiting, delays, finished = messages.send(waiting, outputs, leaves)
        after = state._replace(
            queues=add_to_voqs(state.queues, outputs, -sent),
            backlog=state.backlog - sent,
            fifo=fifo,
            at_outputs=at_outputs,
            messages=waiting,
        )
        delays = delays if self.tails else None
        return after, _Crossing(outputs, delays, waits, jnp.array(True), finished)

    def _in_phases(
        self, state: SwitchState, key: Array, new: Arrivals, phases: Array | int
    ) -> tuple[SwitchState, _Crossing]:
        def phase(
            index: Array, now: tuple[SwitchState, _Crossing]
        ) -> tuple[SwitchState, _Crossing]:
            after, crossed = self.cross(now[0], fold_in(key, index), new.only_if(index == 0))
            rows = jax.tree.map(
                lambda all, one: lax.dynamic_update_index_in_dim(all, one, index, 0),
                now[1],
                crossed,
            )
            return after, rows

        zeros = jnp.zeros((math.ceil(self.fabric.speedup), self.ports), jnp.int32)
        delays, finished = zeros if self.tails else None, state.messages and Finished(zeros, zeros)
        idle = _Crossing(zeros - 1, delays, zeros, jnp.ones(len(zeros), bool), finished)
        state, rows = lax.fori_loop(jnp.int32(0), jnp.int32(phases), phase, (state, idle))
        return state, rows._replace(is_matching=rows.is_matching.all())
