"""One slot of one switch: packets arrive, the scheduler matches, matched VOQs send."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.random import fold_in

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.model import circuit as circuits
from qpsjax.model import fifo as fifos
from qpsjax.model import messages, speedup, user_code, views, voqs
from qpsjax.model.arrivals import ArrivalModel, Generated, Table
from qpsjax.model.circuit import Decision
from qpsjax.model.fabric import Fabric, Numbers
from qpsjax.model.matchings import is_matching, without_empty
from qpsjax.model.packets import Arrivals, DirectArrivals, IntermittentArrivals
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.scheduler import Bookkeeping, Hold, Parameters, Scheduler
from qpsjax.model.state import Sent, Slot, SwitchState, entries_held
from qpsjax.model.traffic import Traffic


class Switch(NamedTuple):
    """The part of a simulation that is compiled. Its numbers come in as a traced `table`."""

    scheduler: Scheduler
    arrivals: ArrivalModel
    ports: int
    tails: bool = False  # whether each packet's delay is wanted
    capacity: int = 0  # packets, or messages, that an input's lists have room for; 0 for no lists
    trusted: bool = False  # The scheduler is built in, so its matchings need no check.
    name: str = ""  # of such a scheduler, which then says what it computes without a trace
    code_version: int = 0  # A new number makes JAX trace a user's code again, to see any edit.
    fabric: Fabric = Fabric()
    meters: tuple[Any, ...] = ()  # what the engine measures; the switch itself never looks
    matches_empty_voqs: bool = True
    idle_is_deterministic: bool = False  # An empty switch draws no random numbers that matter.
    is_editable: bool = False  # A user may change the queues between slots.
    scheduler_holds: bool = False  # Its step gives a `Hold`.
    keeps_pending: bool = False  # Under a hold, its step gets all packets since it was last asked.

    @standard_promotion()
    def step(self, table: Table, state: SwitchState) -> tuple[SwitchState, Slot]:
        """The state after one more slot, and what happened in it."""
        return self.serve(table, state, self.generate(table, state))

    def generate(self, table: Table, state: SwitchState) -> Generated:
        """This slot's arrivals."""
        key = fold_in(state.arrival_key, state.slot)
        return self.arrivals.step(table, state.source, key, state.slot)

    def numbers_in(self, table: Table) -> Numbers:
        """The fabric's numbers. The pure layer's tables have none, as there they are fixed."""
        return table.get("fabric", self.fabric.numbers)

    def serve(
        self, table: Table, state: SwitchState, offered: Generated, clock: Array | None = None
    ) -> tuple[SwitchState, Slot]:
        """`step` for given arrivals. One `clock` for a whole batch keeps its phases in step."""
        numbers = self.numbers_in(table)
        state, admitted = self.receive(numbers, state, offered)
        fits = jnp.all(
            entries_held(state.backlog, state.messages and state.messages.counts) <= self.room
        )
        key = fold_in(state.scheduler_key, state.slot)
        if self.fabric.speedup == 1:
            state, sent = self.transfer(numbers, state, key, admitted)
            departures = Arrivals(sent.outputs).per_output
        else:
            phase = functools.partial(self._phase, numbers, key, admitted)
            clock = state.slot if clock is None else clock
            state, sent, departures = speedup.run_phases(
                self.fabric, phase, state, clock, self.tails
            )
        slot = Slot(
            arrivals=offered.arrivals,
            fits=fits & offered.is_valid,
            admitted=admitted,
            lost=offered.arrivals.per_input - admitted.per_input,
            departures=departures,
            **sent._asdict(),
        )
        return state._replace(slot=state.slot + 1, source=offered.state), slot

    def receive(
        self, numbers: Numbers, state: SwitchState, offered: Generated
    ) -> tuple[SwitchState, Arrivals]:
        """The state with the arrivals in their VOQs, and those that found room."""
        arrivals = offered.arrivals
        if offered.messages is not None and state.messages is not None:
            shortest_first = views.asks_for("remaining", self.scheduler.step)
            return voqs.enqueue_messages(state, offered.messages, shortest_first), arrivals
        if self.fabric.buffer:
            key = fold_in(state.scheduler_key, ~state.slot)  # a number that no slot has
            arrivals = voqs.admitted(key, arrivals, numbers.buffer - state.backlog)
        return voqs.enqueue(state, arrivals), arrivals

    def transfer(
        self, numbers: Numbers, state: SwitchState, key: Array, new: Arrivals
    ) -> tuple[SwitchState, Sent]:
        """The state after one matching has sent a packet by each of its pairs, and what it sent."""
        if (circuit := state.circuit) is None:
            new = DirectArrivals(*new) if self.trusted and not self.is_editable else new
            decision = self.decide(numbers, state, key, new, state.scheduler)
        else:
            if state.pending is not None:
                new = Arrivals(matrix=new.added_to(state.pending))
                state = state._replace(pending=circuits.still_pending(circuit, new.counts))
            ask = functools.partial(self.decide, numbers, state, key, IntermittentArrivals(*new))
            circuit, decision = circuits.one_slot(
                self.fabric, numbers, circuit, state.queues, state.scheduler, ask
            )
        scheduler, outputs, is_valid, _ = decision
        if self.matches_empty_voqs or self.is_editable or circuit is not None:
            outputs = without_empty(state.queues, outputs)
        state, sent = voqs.dequeue(state._replace(scheduler=scheduler, circuit=circuit), outputs)
        if not self.trusted and isinstance(books := self.scheduler.reserve, Bookkeeping):
            is_valid &= books.balance(scheduler, state.backlog)
        delays = sent.delays if self.tails else None
        return state, sent._replace(is_matching=is_valid, delays=delays)

    def packet_views(self, state: SwitchState) -> dict[str, Array]:
        """The ages and the messages, as far as the scheduler asks to see them."""
        step, lists = self.scheduler.step, state.messages.lists if state.messages else state.fifo
        return views.seen_by(step, lists, state.queues, state.slot) if lists else {}

    def decide(
        self, numbers: Numbers, state: SwitchState, key: Array, new: Arrivals, own: Any
    ) -> Decision:
        """One step of the scheduler, from its `own` state."""
        step = self.scheduler.step
        seen = self.packet_views(state) | views.of_fabric(
            step, self.ports, numbers.reconfiguration, state.at_outputs
        )
        own, given = self._call(step, own, key, state.queues, new, **seen)
        if isinstance(given, Hold) != self.scheduler_holds:
            raise InputError("scheduler: it must give a Hold under all kinds of traffic, or none")
        outputs, slots = given if self.scheduler_holds else (given, None)
        if self.trusted:
            return Decision(own, outputs, jnp.array(True), slots)
        is_valid = is_matching(outputs) if slots is None else is_matching(outputs) & (slots >= 0)
        return Decision(own, jnp.where(is_valid, outputs, -1), is_valid, slots)

    def _call(self, function: Callable[..., Any], *arguments: Any, **views: Array) -> Any:
        """Calls one of the scheduler's functions."""
        if self.trusted:
            return function(*arguments, **views)
        return user_code.read_once(function, *arguments, **views)

    def _phase(
        self, numbers: Numbers, key: Array, new: Arrivals, state: SwitchState, index: Array
    ) -> tuple[SwitchState, Sent]:
        return self.transfer(numbers, state, fold_in(key, index), new.only_if(index == 0))

    @standard_promotion()
    def init(self, table: Table, key: Array, parameters: Parameters = None) -> SwitchState:
        """An empty switch. `parameters` are those of a scheduler that takes them as data."""
        given, kind = () if parameters is None else (parameters,), self.arrivals.messages
        empty = SwitchState(
            slot=jnp.int32(0),
            arrival_key=fold_in(key, 0),
            scheduler_key=fold_in(key, 1),
            queues=jnp.zeros((self.ports, self.ports), jnp.int32),
            backlog=jnp.zeros(self.ports, jnp.int32),
            source=self.arrivals.init(table, fold_in(key, 2)),
            scheduler=self._call(self.scheduler.init, self.ports, *given),
            fifo=fifos.empty(self.ports) if self.keeps_times and not kind else None,
            at_outputs=jnp.zeros(self.ports, jnp.int32) if self.fabric.speedup > 1 else None,
            circuit=circuits.unconnected(self.ports) if self.fabric.is_optical else None,
            messages=kind and messages.none_waiting(self.ports, kind.entries * kind.are_replayed),
            pending=jnp.zeros((self.ports, self.ports), jnp.int32) if self.keeps_pending else None,
        )
        if self.arrivals.replays and (waiting := empty.messages) and kind and not self.capacity:
            # A cell for each message of the trace, so that no input can run out.
            lists = fifos.allot(waiting.lists, table["firsts"], kind.entries)
            return empty._replace(messages=waiting._replace(lists=lists))
        return self.reserve(empty) if self.capacity else empty

    def reserve(self, state: SwitchState) -> SwitchState:
        """The state with its lists of packets grown to this switch's capacity."""
        if self.scheduler.reserve is not None and self.scheduler_keeps_packets:
            grown = self._call(self.scheduler.reserve, state.scheduler, self.capacity)
            state = state._replace(scheduler=grown)
        if state.fifo is not None:
            state = state._replace(fifo=fifos.reserve(state.fifo, self.capacity))
        if (waiting := state.messages) is not None:
            lists = fifos.reserve(waiting.lists, self.capacity)
            state = state._replace(messages=waiting._replace(lists=lists))
        return state

    def tabulate(self, traffic: Traffic) -> Table:
        """The numbers of a traffic and of this fabric, with which `generic` runs as this switch."""
        return self.arrivals.tabulate(traffic) | {"fabric": self.fabric.numbers}

    @property
    def generic(self) -> "Switch":
        """The one switch that stands for all that share a program with this."""
        return self._replace(fabric=self.fabric.generic)

    @property
    def outputs_shape(self) -> tuple[int, ...]:
        """That of a slot's `outputs`, which under speed-up have a row for each phase."""
        phases = (math.ceil(self.fabric.speedup),) if self.fabric.speedup > 1 else ()
        return (*phases, self.ports)

    @property
    def lists_packets(self) -> bool:
        """Whether this package's code keeps the waiting packets in the scheduler's state."""
        reserve = self.scheduler.reserve
        return isinstance(reserve, Bookkeeping) or (self.trusted and reserve is not None)

    @property
    def scheduler_keeps_packets(self) -> bool:
        """Whether it calls the scheduler's `reserve`, given a capacity."""
        # A user's own `reserve` may count on one packet per input.
        known = self.arrivals.one_per_input or (self.lists_packets and not self.arrivals.dense)
        return self.scheduler.reserve is not None and known and not self.fabric.is_optical

    @property
    def keeps_times(self) -> bool:
        """Whether it keeps the arrival time of each packet or message."""
        is_asked = self.tails or views.asks_for("ages", self.scheduler.step)
        return is_asked or self.arrivals.messages is not None

    @property
    def uses_buffers(self) -> bool:
        """Whether it or its scheduler would list the waiting packets, given a capacity."""
        return self.keeps_times or self.scheduler_keeps_packets

    @property
    def has_buffers(self) -> bool:
        """Whether it does list them."""
        return bool(self.capacity) and self.uses_buffers

    @property
    def room(self) -> int:
        """The most packets, or messages, that may wait at one input."""
        return self.capacity if self.has_buffers else limits.MAX_INPUT_BACKLOG
