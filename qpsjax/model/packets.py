"""The packets that reach a switch in one slot."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.lowering.hints import repeat_while

Carry = TypeVar("Carry")

# Keywords of `array.at[index]`, for an index that needs no check.
IN_RANGE: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def voq_index(outputs: Array) -> Array:
    """Where each input's VOQ for its entry of (..., N) `outputs` lies in the flattened matrix."""
    ports = outputs.shape[-1]
    inputs = lax.broadcasted_iota(jnp.int32, outputs.shape, outputs.ndim - 1)
    return inputs * ports + jnp.maximum(outputs, 0)


def at_voqs(matrix: Array, outputs: Array) -> Array:
    """Each input's entry for its one of (..., N) `outputs`; any entry for -1."""
    return matrix.ravel().at[voq_index(outputs)].get(**IN_RANGE)


def add_to_voqs(queues: Array, outputs: Array, change: Array) -> Array:
    """The queues with each input's `change` added to its VOQ for its entry of `outputs`."""
    return queues.ravel().at[voq_index(outputs)].add(change, **IN_RANGE).reshape(queues.shape)


def spread(ports: Array) -> Array:
    """Each -1 becomes its own index, so that in a scatter no idle port waits for the last."""
    return jnp.where(ports >= 0, ports, lax.iota(jnp.int32, len(ports)))


def add_to_outputs(totals: Array, outputs: Array, change: Array) -> Array:
    """Adds each input's `change`, which must be 0 where it has -1, to its output's total."""
    return totals.at[spread(outputs)].add(change.astype(totals.dtype), **IN_RANGE)


def one_each(outputs: Array) -> Array:
    """1 for each input that has an output, and 0 for the others."""
    return (outputs >= 0).astype(jnp.int32)


class Arrivals(NamedTuple):
    """One slot's packets. Read `counts` whatever the model; only some models have `outputs`."""

    outputs: Array | None = None  # (N,), -1 for none, where an input gets at most one packet
    matrix: Array | None = None  # (N, N) otherwise
    rows: Array | None = None  # if `listed`: the matrix again, as a few rows like `outputs`
    depth: Array | None = None  # the rows from this one on are empty

    @property
    def is_direct(self) -> bool:
        """Whether these go straight from the switch to a built-in scheduler.

        Any code in between could give that scheduler other queues, or change its matching.
        """
        return False

    @property
    def is_dense(self) -> bool:
        """Whether they come only as a matrix."""
        return self.outputs is None and self.rows is None

    @property
    def can_be_followed(self) -> bool:
        """Whether a scheduler can keep count of the queues from these and its own matchings."""
        return not self.is_dense

    @property
    def counts(self) -> Array:
        """(N, N) packets that arrived at each VOQ."""
        if self.outputs is None:
            assert self.matrix is not None
            return self.matrix
        outputs = jnp.arange(len(self.outputs), dtype=self.outputs.dtype)
        return (self.outputs[:, None] == outputs[None]).astype(jnp.int32)

    @property
    def per_input(self) -> Array:
        """The (N,) packets at each input."""
        if self.rows is not None:
            return one_each(self.rows).sum(axis=0, dtype=jnp.int32)
        if self.outputs is None:
            return self.counts.sum(axis=1, dtype=jnp.int32)
        return one_each(self.outputs)

    @property
    def per_output(self) -> Array:
        """The (N,) packets for each output."""
        none = jnp.minimum(self.per_input, 0)  # on a GPU, a constant would take a kernel to fill in
        return self.fold(lambda sums, row: add_to_outputs(sums, row, one_each(row)), none)

    def only_if(self, condition: Array) -> "Arrivals":
        """These packets, or none."""
        blanks = zip(self, (-1, 0, -1, 0), strict=True)
        return Arrivals(*(a if a is None else jnp.where(condition, a, none) for a, none in blanks))

    def added_to(self, queues: Array, each: Array | int = 1) -> Array:
        """An (N, N) matrix with `each` added for every packet."""
        if self.is_dense:
            return queues + each * self.counts
        return self.fold(lambda now, row: add_to_voqs(now, row, each * one_each(row)), queues)

    def fold(self, receive: Callable[[Carry, Array], Carry], carry: Carry) -> Carry:
        """Calls `receive(carry, outputs)` with at most one packet per input, until none is left.

        There may be further calls with no packet at all.
        """
        if self.outputs is not None:
            return receive(carry, self.outputs)
        if (rows := self.rows) is not None:

            def receive_row(now: tuple[Array, Carry]) -> tuple[Array, Carry]:
                row = lax.dynamic_index_in_dim(rows, now[0], keepdims=False)
                return now[0] + 1, receive(now[1], row)

            return repeat_while(
                lambda now: now[0] < self.depth, receive_row, (jnp.int32(0), carry)
            )[1]

        def receive_next(now: tuple[Carry, Array]) -> tuple[Carry, Array]:
            carry, left = now
            outputs = jnp.where(left > 0, lax.broadcasted_iota(jnp.int32, left.shape, 1), -1)
            outputs = outputs.max(axis=1)
            return receive(carry, outputs), left - Arrivals(outputs).counts

        return repeat_while(lambda now: now[1].any(), receive_next, (carry, self.counts))[0]


class DirectArrivals(Arrivals):
    """The arrivals that a switch gives to a built-in scheduler."""

    is_direct = True


class IntermittentArrivals(Arrivals):
    """The arrivals that an optical switch gives, which asks its scheduler only in some slots."""

    can_be_followed = False


def listed(rows: Array) -> Arrivals:
    """Arrivals from a column of outputs per input, with -1 for none."""
    ports = rows.shape[1]
    numbers = lax.broadcasted_iota(jnp.int32, rows.shape, 0)
    depth = jnp.where(rows >= 0, numbers + 1, 0).max(axis=0).max()
    matrix = add_to_voqs(jnp.zeros((ports, ports), jnp.int32), rows, one_each(rows))
    return Arrivals(None, matrix, rows, depth)
