"""What a scheduler is, and the small operations on matchings that all of them share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.model.batching import add_at, max_at, take
from qpsjax.model.kernels import once
from qpsjax.model.packets import voq_index


class Scheduler(NamedTuple):
    """A scheduling algorithm for one switch, as pure functions.

    Attributes:
        init: `init(ports)` returns the state for an empty switch, any pytree of arrays.
        step: `step(state, key, queues, arrivals)` returns `(state, outputs)`. `queues` is (N, N)
            and includes this slot's `arrivals`. `outputs[i]` is input i's output, or -1.
            A step that does not need `arrivals` may leave that parameter out.
        reserve: optional; `reserve(state, capacity)` returns the state with room for `capacity`
            packets at each input. It is for a state that holds an entry per packet, and is called
            only under models that bring an input at most one packet a slot.
    """

    init: Callable[..., Any]
    step: Callable[..., tuple[Any, Array]]
    reserve: Callable[[Any, int], Any] | None = None


def stateless(match: Callable[[Array, Array], Array]) -> Scheduler:
    """The scheduler that calls `match(key, queues)` in each slot."""
    return Scheduler(lambda ports: None, lambda state, key, queues, _: (None, match(key, queues)))


def clocked(match: Callable[[Array, Array, Array], Array]) -> Scheduler:
    """The scheduler that calls `match(key, queues, turn)`; the turn counts its steps, mod N."""

    def step(turn: Array, key: Array, queues: Array, _: Any) -> tuple[Array, Array]:
        return wrapped(turn + 1, len(queues)), match(key, queues, turn)

    return Scheduler(lambda ports: jnp.int32(0), step)


def wrapped(numbers: Array, ports: int) -> Array:
    """Mod N, for numbers from -N to 2N - 1, without a division."""
    return jnp.where(
        numbers < 0, numbers + ports, jnp.where(numbers < ports, numbers, numbers - ports)
    )


def moved_past(pointers: Array, partners: Array) -> Array:
    """Round-robin pointers, each one past its partner if it has one."""
    return jnp.where(partners >= 0, wrapped(partners + 1, len(pointers)), pointers)


def all_ports(ports: int) -> Array:
    return jnp.arange(ports, dtype=jnp.int32)


def nobody(ports: int) -> Array:
    return jnp.full(ports, -1, jnp.int32)


def lengths_of(queues: Array, outputs: Array) -> Array:
    """The length of each input's VOQ for its entry of (..., N) `outputs`; 0 for -1."""
    return jnp.where(outputs >= 0, take(queues.reshape(-1), voq_index(outputs)), 0)


def lengths_into(queues: Array, inputs: Array) -> Array:
    """The length of each output's VOQ at its entry of (N,) `inputs`; 0 for -1."""
    cells = jnp.maximum(inputs, 0) * len(queues) + all_ports(len(queues))
    return jnp.where(inputs >= 0, take(queues.reshape(-1), cells), 0)


def without_empty(queues: Array, outputs: Array) -> Array:
    return once(jnp.where(lengths_of(queues, outputs) > 0, outputs, -1))


def inverse(partners: Array) -> Array:
    """The same matching as seen from the other side."""
    ports = len(partners)
    selves = jnp.where(partners >= 0, all_ports(ports), -1)
    return max_at(nobody(ports), jnp.maximum(partners, 0), selves)


def is_matching(outputs: Array) -> Array:
    ports = len(outputs)
    claims = (outputs >= 0).astype(jnp.int32)
    uses = add_at(jnp.zeros(ports, jnp.int32), jnp.clip(outputs, 0, ports - 1), claims)
    return jnp.all((outputs >= -1) & (outputs < ports) & (uses <= 1))
