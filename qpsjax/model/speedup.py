"""A slot of a switch with speed-up: several matchings, and a queue at each output."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from qpsjax.model.fabric import Fabric
from qpsjax.model.messages import Finished
from qpsjax.model.state import Sent, SwitchState

Phase = Callable[[SwitchState, Array], tuple[SwitchState, Sent]]


def run_phases(
    fabric: Fabric, phase: Phase, state: SwitchState, clock: Array, has_delays: bool
) -> tuple[SwitchState, Sent, Array]:
    """The state after a slot's calls of `phase(state, index)`, what crossed, and the departures."""

    def next_phase(index: Array, carry: tuple[SwitchState, Sent]) -> tuple[SwitchState, Sent]:
        after, sent = phase(carry[0], index)
        return after, jax.tree.map(
            lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, index, 0), carry[1], sent
        )

    phases = jnp.int32(fabric.phases(clock))
    zeros = jnp.zeros((math.ceil(fabric.speedup), len(state.backlog)), jnp.int32)
    delays, finished = zeros if has_delays else None, state.messages and Finished(zeros, zeros)
    nothing = Sent(zeros - 1, delays, zeros, jnp.ones(len(zeros), bool), finished)
    state, sent = lax.fori_loop(jnp.int32(0), phases, next_phase, (state, nothing))
    sent = sent._replace(is_matching=sent.is_matching.all())
    assert state.at_outputs is not None
    departures = jnp.minimum(state.at_outputs, 1)
    return state._replace(at_outputs=state.at_outputs - departures), sent, departures
