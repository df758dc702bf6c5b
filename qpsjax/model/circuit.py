"""An optical switch: it holds a configuration, and goes dark while it changes to another."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qpsjax.lowering.hints import only_if
from qpsjax.model.fabric import Fabric, Numbers
from qpsjax.model.holding import parse_hold
from qpsjax.model.matchings import lengths_of, nobody

_LONGEST_HOLD = 2.0**30
# More than the rounding of a power: the root of 16 must not go up to 5, nor a tie pass for a gain.
_JUST_BELOW_ONE = 1 - 2.0**-21


class Circuit(NamedTuple):
    """The state of an optical fabric. Checkpoints store it by these names."""

    outputs: Array  # (N,) the configuration: each input's output, or -1
    is_dark: Array  # whether the last slot was
    dark_left: Array  # slots
    owed: Array  # the hold time left: lit slots until the scheduler is asked again


class Decision(NamedTuple):
    """What one step of a scheduler gives."""

    state: Any
    outputs: Array
    is_matching: Array
    hold_slots: Array | None = None  # if it gave a `Hold`


class _Choice(NamedTuple):
    """What a hold rule makes of a scheduler's matching."""

    is_taken: Array | bool
    hold_slots: Array | float


def _frame(queues: Array, offered: Array, held: Array, slots: Array) -> _Choice:
    return _Choice(True, slots)


def _variable(queues: Array, offered: Array, held: Array, power: Array) -> _Choice:
    backlog = queues.sum(dtype=jnp.int32).astype(jnp.float32)
    return _Choice(True, jnp.clip(jnp.ceil(backlog**power * _JUST_BELOW_ONE), 1, _LONGEST_HOLD))


def _adaptive(queues: Array, offered: Array, held: Array, share: Array, power: Array) -> _Choice:
    new, old = (lengths_of(queues, pairs).sum(dtype=jnp.int32) for pairs in (offered, held))
    margin = share * new.astype(jnp.float32) ** power
    return _Choice((new - old).astype(jnp.float32) * _JUST_BELOW_ONE > margin, 1)


def _gated(queues: Array, offered: Array, held: Array) -> _Choice:
    return _Choice(True, jnp.maximum(lengths_of(queues, offered).max(), 1))


_RULES: dict[str, Callable[..., _Choice]] = {
    "none": _frame,
    "frame": _frame,
    "variable": _variable,
    "adaptive": _adaptive,
    "gated": _gated,
}


def unconnected(ports: int) -> Circuit:
    """The circuit of a switch that has no configuration yet."""
    return Circuit(nobody(ports), jnp.array(False), *[jnp.int32(0)] * 2)


def gains_a_pair(held: Array, offered: Array) -> Array:
    """Whether the change from one configuration to another needs dark slots."""
    return ((offered >= 0) & (offered != held)).any()


def reconfigured(
    fabric: Fabric, numbers: Numbers, circuit: Circuit, queues: Array, decision: Decision
) -> Circuit:
    """The circuit just after a decision, with all its dark and lit slots still to come."""
    rule, offered = _RULES[parse_hold(fabric.hold).rule], decision.outputs
    is_taken, hold_slots = rule(queues, offered, circuit.outputs, **numbers.hold)
    if decision.hold_slots is not None:
        hold_slots = jnp.maximum(decision.hold_slots, 1)
    goes_dark = is_taken & gains_a_pair(circuit.outputs, offered)
    return circuit._replace(
        outputs=jnp.where(is_taken, offered, circuit.outputs),
        dark_left=jnp.where(goes_dark, numbers.reconfiguration, 0),
        owed=jnp.asarray(hold_slots).astype(jnp.int32),
    )


def still_pending(circuit: Circuit, pending: Array) -> Array:
    """The (N, N) packets that the scheduler has yet to hear of, once this slot has passed."""
    is_due = circuit.owed == 0
    return only_if(is_due, lambda counts: jnp.where(is_due, 0, counts), pending)


def one_slot(
    fabric: Fabric,
    numbers: Numbers,
    circuit: Circuit,
    queues: Array,
    state: Any,
    ask: Callable[[Any], Decision],
) -> tuple[Circuit, Decision]:
    """The circuit after a slot, and its lit pairs. It calls `ask(state)` when a hold has ended."""
    is_due = circuit.owed == 0

    def decide(before: tuple[Circuit, Any, Array]) -> tuple[Circuit, Any, Array]:
        decision = ask(before[1])
        after = reconfigured(fabric, numbers, before[0], queues, decision)
        return jax.tree.map(
            lambda new, old: jnp.where(is_due, new, old),
            (after, decision.state, decision.is_matching),
            before,
        )

    circuit, state, is_matching = only_if(is_due, decide, (circuit, state, jnp.array(True)))
    is_dark = circuit.dark_left > 0
    dark = is_dark.astype(jnp.int32)
    passed = Circuit(circuit.outputs, is_dark, circuit.dark_left - dark, circuit.owed - (1 - dark))
    return passed, Decision(state, jnp.where(is_dark, -1, circuit.outputs), is_matching)
