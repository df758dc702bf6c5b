"""An optical switch that starts with a demand in its queues, and gets no more packets.

Nothing happens between two decisions of its scheduler that the first does not settle. So a step
here is one decision with all its dark and lit slots, and each switch keeps its own clock.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.random import fold_in

from qpsjax import limits
from qpsjax.lowering.hints import only_if
from qpsjax.model import circuit as circuits
from qpsjax.model import views
from qpsjax.model.arrivals import Generated, Table
from qpsjax.model.fabric import Numbers
from qpsjax.model.matchings import lengths_of, nobody
from qpsjax.model.packets import Arrivals, IntermittentArrivals, add_to_voqs
from qpsjax.model.scheduler import Parameters
from qpsjax.model.state import Slot, SwitchState
from qpsjax.model.switch import Switch


class Start(NamedTuple):
    """What sets one switch of a drain apart."""

    number: Any  # of its demand
    queues: Any
    parameters: Parameters = None  # of its scheduler


class Progress(NamedTuple):
    """The `source` in a draining switch's state. Checkpoints store it by these names."""

    number: Array
    packets: Array  # in the demand
    lower_bound: Array  # on its makespan
    window: Array
    fruitless: Array  # the decisions since a packet was last sent


def patience(ports: int) -> int:
    """The fruitless decisions in a row after which a drain without a window is given up.

    Even a scheduler that tries one pair at a time then has had 64 tries for each.
    """
    return 2**16 + 64 * ports**2


def is_running(state: SwitchState) -> Array:
    """Whether a drain has yet to end."""
    progress = state.source
    has_hope = (progress.fruitless < patience(len(state.backlog))) | (
        progress.window < limits.MAX_SLOTS
    )
    return (state.backlog.max() > 0) & (state.slot < progress.window) & has_hope


def _lower_bound(queues: Array, reconfiguration: Array) -> Array:
    """Sunflow's: a port must send its packets, and be connected once for each of its VOQs."""
    slots = (queues + jnp.where(queues > 0, reconfiguration, 0)).astype(jnp.uint32)
    return jnp.maximum(*(slots.sum(axis=axis, dtype=jnp.uint32).max() for axis in (0, 1)))


class DrainingSwitch(Switch):
    """A `Switch` for drains. Its `slot` stops at the makespan, or at the end of the window."""

    __slots__ = ()

    @property
    def keeps_times(self) -> bool:
        return False  # Every packet came in slot 0.

    def init(self, table: Table, key: Array, parameters: Start | None = None) -> SwitchState:
        """The switch with a demand in its queues; by default, with none."""
        start = parameters or Start(jnp.int32(0), jnp.zeros((self.ports, self.ports), jnp.int32))
        backlog = start.queues.sum(axis=1, dtype=jnp.int32)
        progress = Progress(
            start.number,
            backlog.sum(dtype=jnp.int32),
            _lower_bound(start.queues, self.numbers_in(table).reconfiguration),
            jnp.asarray(table["window"]),
            jnp.int32(0),
        )
        empty = super().init(table, key, start.parameters)
        return empty._replace(queues=start.queues, backlog=backlog, source=progress)

    def packet_views(self, state: SwitchState) -> dict[str, Array]:
        step = self.scheduler.step
        seen = views.afresh(step, state.queues)
        if "ages" in seen:
            seen["ages"] = jnp.where(state.queues > 0, state.slot, -1)
        return seen

    def _played(
        self, numbers: Numbers, key: Array, state: SwitchState
    ) -> tuple[SwitchState, Array, Array]:
        """The state after a decision, where each input sent, and whether the decision was valid."""
        assert state.circuit is not None
        runs, key = is_running(state), fold_in(key, state.slot)
        new = IntermittentArrivals(matrix=jnp.where(state.slot == 0, state.queues, 0))
        decision = self.decide(numbers, state, key, new, state.scheduler)
        circuit = circuits.reconfigured(self.fabric, numbers, state.circuit, state.queues, decision)
        time_left = jnp.where(runs, state.source.window - state.slot, 0)
        dark = jnp.minimum(circuit.dark_left, time_left)
        lit = jnp.minimum(circuit.owed, time_left - dark)
        sent = jnp.minimum(lengths_of(state.queues, circuit.outputs), lit)
        backlog, longest = state.backlog - sent, sent.max()
        circuit = circuits.Circuit(circuit.outputs, dark > 0, jnp.int32(0), jnp.int32(0))
        scheduler, circuit = jax.tree.map(
            lambda new, old: jnp.where(runs, new, old),
            (decision.state, circuit),
            (state.scheduler, state.circuit),
        )
        fruitless = jnp.where(longest > 0, 0, state.source.fruitless + runs)
        after = state._replace(
            slot=state.slot + dark + jnp.where(backlog.max() > 0, lit, longest),
            queues=add_to_voqs(state.queues, circuit.outputs, -sent),
            backlog=backlog,
            source=state.source._replace(fruitless=fruitless),
            scheduler=scheduler,
            circuit=circuit,
        )
        return after, jnp.where(sent > 0, circuit.outputs, -1), decision.is_matching | ~runs

    def serve(
        self, table: Table, state: SwitchState, offered: Generated, clock: Array | None = None
    ) -> tuple[SwitchState, Slot]:
        """One decision. Its `Slot` has the pairs that sent, but not how many packets they did."""
        numbers, none = self.numbers_in(table), Arrivals(nobody(self.ports))
        # The key stays out of what may change, so that a trace shows whether it matters.
        keyless: Any = state._replace(scheduler_key=None)  # type: ignore[arg-type]
        after, outputs, is_valid = only_if(
            is_running(state),
            lambda before: self._played(numbers, state.scheduler_key, before[0]),
            (keyless, nobody(self.ports), jnp.array(True)),
        )
        return after._replace(scheduler_key=state.scheduler_key), Slot(
            arrivals=none,
            outputs=outputs,
            delays=None,
            is_matching=is_valid,
            fits=jnp.array(True),
            admitted=none,
            lost=none.per_input,
            departures=Arrivals(outputs).per_output,
            waits=None,
            finished=None,
        )
