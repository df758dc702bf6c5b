"""A stand-in for a switch, through which a user's arrivals can be run cheaply and far ahead.

Each input and each output is one queue, which sends a packet a slot. There is no scheduler.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from qpsjax.model.arrivals import Generated, Table
from qpsjax.model.matchings import nobody
from qpsjax.model.scheduler import Parameters, Scheduler
from qpsjax.model.state import Slot, SwitchState
from qpsjax.model.switch import Switch

_LONGEST = 2**20  # so that an overloaded queue stays within the limits
NO_SCHEDULER = Scheduler(lambda ports: None, lambda *_: (None, None))


class PlainQueues(Switch):
    """Its `backlog` has the queues of the inputs, and `at_outputs` those of the outputs."""

    __slots__ = ()

    def init(self, table: Table, key: Array, parameters: Parameters = None) -> SwitchState:
        empty = super().init(table, key)
        return empty._replace(at_outputs=empty.backlog)

    def serve(
        self, table: Table, state: SwitchState, offered: Generated, clock: Array | None = None
    ) -> tuple[SwitchState, Slot]:
        buffer, arrivals = self.numbers_in(table).buffer, offered.arrivals
        longest = _LONGEST if buffer is None else jnp.minimum(buffer, _LONGEST)

        def after(queues: Any, axis: int) -> Array:
            return jnp.clip(queues + arrivals.counts.sum(axis, dtype=jnp.int32) - 1, 0, longest)

        nothing = jnp.zeros(self.ports, jnp.int32)
        slot = Slot(
            arrivals=arrivals,
            outputs=nobody(self.ports),
            delays=None,
            is_matching=jnp.array(True),
            fits=jnp.array(True),
            admitted=arrivals,
            lost=nothing,
            departures=nothing,
            waits=None,
            finished=None,
        )
        return state._replace(
            slot=state.slot + 1,
            source=offered.state,
            backlog=after(state.backlog, 1),
            at_outputs=after(state.at_outputs, 0),
        ), slot
