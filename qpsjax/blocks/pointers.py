"""Round-robin pointers."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from qpsjax.model.promotion import standard_promotion
from qpsjax.model.scheduler import Scheduler


def wrapped(numbers: Array, ports: int) -> Array:
    """Numbers from -N to 2N - 1 taken mod N, without a division."""
    return jnp.where(
        numbers < 0, numbers + ports, jnp.where(numbers < ports, numbers, numbers - ports)
    )


@standard_promotion()
def moved_past(pointers: Array, partners: Array) -> Array:
    """(N,) round-robin pointers, each one past its port's partner if that has one."""
    return jnp.where(partners >= 0, wrapped(partners + 1, len(pointers)), pointers)


def clocked(match: Callable[[Array, Array, Array], Array]) -> Scheduler:
    """The scheduler that calls `match(key, queues, turn)`; the turn counts its steps, mod N."""

    def step(turn: Array, key: Array, queues: Array, _: Any) -> tuple[Array, Array]:
        return wrapped(turn + 1, len(queues)), match(key, queues, turn)

    return Scheduler(lambda ports: jnp.int32(0), step)
