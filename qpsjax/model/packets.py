"""The packets that reach a switch in one slot."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from qpsjax.model.batching import add_at, repeat_while

Carry = TypeVar("Carry")


def voq_index(outputs: Array) -> Array:
    """Where each input's VOQ for its entry of (..., N) `outputs` lies in the flattened matrix."""
    ports = outputs.shape[-1]
    return jnp.arange(ports, dtype=jnp.int32) * ports + jnp.maximum(outputs, 0)


def add_to_voqs(queues: Array, outputs: Array, change: Array) -> Array:
    return add_at(queues.reshape(-1), voq_index(outputs), change).reshape(queues.shape)


class Arrivals(NamedTuple):
    """Read `counts` whatever the model; `outputs` is a shortcut that only some models have."""

    outputs: Array | None = None  # (N,), -1 for none, where an input gets at most one packet
    matrix: Array | None = None  # (N, N) otherwise

    @property
    def counts(self) -> Array:
        """(N, N) packets that arrived at each VOQ."""
        if self.outputs is None:
            assert self.matrix is not None
            return self.matrix
        return (self.outputs[:, None] == jnp.arange(len(self.outputs))).astype(jnp.int32)

    @property
    def per_input(self) -> Array:
        if self.outputs is None:
            return self.counts.sum(axis=1, dtype=jnp.int32)
        return (self.outputs >= 0).astype(jnp.int32)

    def added_to(self, queues: Array) -> Array:
        if self.outputs is None:
            return queues + self.counts
        return add_to_voqs(queues, self.outputs, self.per_input)

    def fold(self, receive: Callable[[Carry, Array], Carry], carry: Carry) -> Carry:
        """Calls `receive(carry, outputs)` with at most one packet per input, until none is left."""
        if self.outputs is not None:
            return receive(carry, self.outputs)

        def receive_next(now: tuple[Carry, Array]) -> tuple[Carry, Array]:
            carry, left = now
            outputs = jnp.where(left > 0, jnp.arange(len(left), dtype=jnp.int32), -1).max(axis=1)
            return receive(carry, outputs), left - Arrivals(outputs).counts

        return repeat_while(lambda now: now[1].any(), receive_next, (carry, self.counts))[0]
