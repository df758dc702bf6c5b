"""One slot of one switch: packets arrive, the scheduler matches, matched VOQs send."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax import limits
from qpsjax.model import fifo as fifos
from qpsjax.model.arrivals import ArrivalModel, Table
from qpsjax.model.arrivals.base import Drawn
from qpsjax.model.packets import Arrivals, add_to_voqs, one_each
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.randomness import fold_in
from qpsjax.model.schedulers.base import Scheduler, is_matching, without_empty


class SwitchState(NamedTuple):
    slot: Array  # slots run so far
    arrival_key: Array  # a stream of its own, so that all schedulers see the same packets
    scheduler_key: Array
    queues: Array  # (N, N)
    backlog: Array  # (N,) row sums of `queues`
    source: Any
    scheduler: Any
    fifo: fifos.Fifo | None


class Slot(NamedTuple):
    """What happened in one slot. It counts only while `is_matching` and `fits` have held."""

    arrivals: Arrivals
    outputs: Array  # (N,) where each input sent a packet, or -1
    delays: Array | None  # (N,) the delay of each packet sent, if tails are on
    is_matching: Array  # whether the scheduler gave a matching; if not, nothing was sent
    fits: Array  # whether every input had room for its packets


class Switch(NamedTuple):
    """The part of a simulation that is compiled. Rates come in as a traced `table`."""

    scheduler: Scheduler
    arrivals: ArrivalModel
    ports: int
    tails: bool = False
    capacity: int = 0  # packets per input that the buffers hold; 0 for no buffers
    trusted: bool = False  # built in: it gives matchings of non-empty VOQs, and fits in one kernel
    name: str = ""  # of the scheduler and arrival model, if it stands for their code

    @property
    def _scheduler_keeps_packets(self) -> bool:
        # A user's `reserve` may count on one packet per input.
        known = self.arrivals.one_per_input or (self.trusted and not self.arrivals.dense)
        return self.scheduler.reserve is not None and known

    @property
    def uses_buffers(self) -> bool:
        return self.tails or self._scheduler_keeps_packets

    @property
    def room(self) -> int:
        """The most packets that may wait at one input."""
        return self.capacity if self.capacity and self.uses_buffers else limits.MAX_INPUT_BACKLOG

    @standard_promotion()
    def init(self, table: Table, key: Array) -> SwitchState:
        empty = SwitchState(
            slot=jnp.int32(0),
            arrival_key=fold_in(key, 0),
            scheduler_key=fold_in(key, 1),
            queues=jnp.zeros((self.ports, self.ports), jnp.int32),
            backlog=jnp.zeros(self.ports, jnp.int32),
            source=self.arrivals.init(table, fold_in(key, 2)),
            scheduler=self.scheduler.init(self.ports),
            fifo=fifos.empty(self.ports) if self.tails else None,
        )
        return self.reserve(empty) if self.capacity else empty

    def reserve(self, state: SwitchState) -> SwitchState:
        """Grows the buffers of a state to this switch's capacity."""
        if self.scheduler.reserve is not None and self._scheduler_keeps_packets:
            state = state._replace(scheduler=self.scheduler.reserve(state.scheduler, self.capacity))
        if state.fifo is not None:
            state = state._replace(fifo=fifos.reserve(state.fifo, self.capacity))
        return state

    @standard_promotion()
    def step(self, table: Table, state: SwitchState) -> tuple[SwitchState, Slot]:
        return self.serve(state, self.draw(table, state))

    def draw(self, table: Table, state: SwitchState) -> Drawn:
        return self.arrivals.step(table, state.source, fold_in(state.arrival_key, state.slot))

    def serve(self, state: SwitchState, drawn: Drawn) -> tuple[SwitchState, Slot]:
        source, arrivals, _ = drawn
        queues, backlog = arrivals.added_to(state.queues), state.backlog + arrivals.per_input
        scheduler, outputs = self.scheduler.step(
            state.scheduler, fold_in(state.scheduler_key, state.slot), queues, arrivals
        )
        valid = jnp.array(True)
        if not self.trusted:
            valid = is_matching(outputs)
            outputs = without_empty(queues, jnp.where(valid, outputs, -1))
        sent = one_each(outputs)
        fifo, delays = state.fifo, None
        if fifo is not None:
            fifo = arrivals.fold(lambda now, new: fifos.push(now, new, state.slot), fifo)
            fifo, delays = fifos.pop(fifo, outputs, state.slot)
        after = state._replace(
            slot=state.slot + 1,
            queues=add_to_voqs(queues, outputs, -sent),
            backlog=backlog - sent,
            source=source,
            scheduler=scheduler,
            fifo=fifo,
        )
        return after, Slot(arrivals, outputs, delays, valid, jnp.all(backlog <= self.room))
