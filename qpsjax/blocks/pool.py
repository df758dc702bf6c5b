"""The O(1) packet sampler: each input's waiting destinations, in no order.

A uniform position is a queue-proportional draw, and a packet leaves by giving its place to the
last one.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qpsjax import limits, values
from qpsjax.blocks.accept import PartialMatching
from qpsjax.model.matchings import lengths_of, nobody
from qpsjax.model.packets import IN_RANGE, Arrivals
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.randomness import below, bits
from qpsjax.model.sampling import by_packet_rank
from qpsjax.model.scheduler import Bookkeeping

_POSITION_BITS = limits.MAX_INPUT_BACKLOG.bit_length()
_LOST = 2**30 + 1  # a size that no input's queues have


class Pool(NamedTuple):
    """Each input's waiting packets, as a list of their outputs in no order.

    It is stored by position, so that the few in use share cache lines whatever the capacity.
    """

    outputs: Array  # (capacity * N,); input i's packet number p is at p * N + i
    sizes: Array  # (N,)


def empty_pool(ports: int) -> Pool:
    """The state of `draw_packets` in an empty switch."""
    return Pool(jnp.zeros(0, jnp.int16), jnp.zeros(ports, jnp.int32))


def is_maintained(pool: Pool, arrivals: Arrivals) -> bool:
    """Whether the pool follows the arrivals. If they come only as a matrix, that would not pay."""
    return pool.outputs.size > 0 and arrivals.can_be_followed


def bounds_lengths(pool: Pool, arrivals: Arrivals) -> bool:
    """Whether no VOQ can be longer than the pool, so that a length fits in a packed bid."""
    return arrivals.is_direct and is_maintained(pool, arrivals)


def _cells(pool: Pool, positions: Array) -> Array:
    # Clipping keeps a full pool in bounds. The switch reports it, and those slots are run again.
    ports = len(pool.sizes)
    last = len(pool.outputs) // ports - 1
    return jnp.clip(positions, 0, last) * ports + jnp.arange(ports, dtype=jnp.int32)


def _read(pool: Pool, positions: Array) -> Array:
    return pool.outputs.at[_cells(pool, positions)].get(**IN_RANGE)


def _written(pool: Pool, positions: Array, outputs: Array) -> Array:
    return pool.outputs.at[_cells(pool, positions)].set(outputs, unique_indices=True, **IN_RANGE)


def _insert(pool: Pool, outputs: Array) -> Pool:
    listed = _written(pool, pool.sizes, jnp.maximum(outputs, 0).astype(jnp.int16))
    return Pool(listed, pool.sizes + (outputs >= 0))


class Drawn(NamedTuple):
    """The packets that `draw_packets` drew, with what is needed to take them out of the pool."""

    outputs: Array  # (draws, N); -1 at an empty input
    pool: Pool  # with this slot's arrivals
    positions: Array | None  # (draws, N), unless they were drawn from the queue matrix

    @property
    def nothing_matched(self) -> PartialMatching:
        """The matching before the first round."""
        # On a GPU, a constant would take a kernel of its own to fill in.
        return PartialMatching(nobody(len(self.pool.sizes)), self.pool.sizes < 0)

    @standard_promotion()
    def pool_after(self, outputs: Array) -> Pool:
        """The next slot's pool. Each input may send to an output that it drew, or to none."""
        return without(self, jnp.where((self.outputs == outputs).any(axis=0), outputs, -1))


def without(drawn: Drawn, sent_to: Array) -> Pool:
    """The pool without the first packet drawn for each input's entry of `sent_to`."""
    if drawn.positions is None:
        return drawn.pool
    pool, last = drawn.pool, drawn.pool.sizes - 1
    turns = jnp.arange(len(drawn.outputs), dtype=jnp.int32)[:, None]
    # A turn above its position, so that one minimum finds both.
    marks = jnp.where(
        drawn.outputs == sent_to, turns << _POSITION_BITS | drawn.positions, 2**31 - 1
    )
    position = jnp.where(sent_to >= 0, marks.min(axis=0) & (2**_POSITION_BITS - 1), last)
    return Pool(_written(pool, position, _read(pool, last)), pool.sizes - (sent_to >= 0))


@standard_promotion()
def draw_packets(
    pool: Pool, key: Array, queues: Array, arrivals: Arrivals, draws: int = 1
) -> Drawn:
    """Queue-proportional sampling: the `outputs` of uniformly drawn packets at each input.

    With `reserve` in the `Scheduler`, a draw takes constant time. Otherwise it reads `queues`.
    Keep the result's `pool_after(matching)` for the next slot.
    """
    draws = values.whole("draws", draws, 1, limits.MAX_ROUNDS)
    if not is_maintained(pool, arrivals):
        return Drawn(by_packet_rank(key, queues, draws), pool, None)
    pool = arrivals.fold(_insert, pool)
    positions = below(bits(key, (draws, len(queues))), pool.sizes)
    found = _read(pool, positions).astype(jnp.int32)
    return Drawn(jnp.where(pool.sizes > 0, found, -1), pool, positions)


def draw_checked(pool: Pool, key: Array, queues: Array, arrivals: Arrivals, draws: int) -> Drawn:
    """`draw_packets` for a built-in scheduler, which a user's code may give any queues.

    Once the pool has disagreed with them, it is marked as lost and the draws come from the queues.
    """
    drawn = draw_packets(pool, key, queues, arrivals, draws)
    if arrivals.is_direct or drawn.positions is None:
        return drawn
    are_waiting = (drawn.outputs < 0) | (lengths_of(queues, drawn.outputs) > 0)
    agrees = (drawn.pool.sizes == queues.sum(axis=1)).all() & are_waiting.all()
    return drawn._replace(
        outputs=jnp.where(agrees, drawn.outputs, by_packet_rank(key, queues, draws)),
        pool=drawn.pool._replace(sizes=jnp.where(agrees, drawn.pool.sizes, _LOST)),
    )


def _is_pool(part: Any) -> bool:
    return isinstance(part, Pool)


def with_room(state: Any, capacity: int) -> Any:
    """A scheduler's state with each of its pools grown to `capacity` packets per input."""

    def grown(pool: Pool) -> Pool:
        # A spare position takes the write of an input that gets no packet.
        missing = (capacity + 1) * len(pool.sizes) - len(pool.outputs)
        return pool._replace(outputs=jnp.pad(pool.outputs, (0, missing)))

    return jax.tree.map(
        lambda part: grown(part) if _is_pool(part) else part, state, is_leaf=_is_pool
    )


def pools_in(state: Any) -> list[Pool]:
    """The pools anywhere in a scheduler's state."""
    return list(filter(_is_pool, jax.tree.leaves(state, is_leaf=_is_pool)))


def _balance(state: Any, backlog: Array) -> Array:
    agree = ((pool.sizes == backlog).all() for pool in pools_in(state) if pool.outputs.size)
    return functools.reduce(jnp.logical_and, agree, jnp.array(True))


# The `reserve` of a `Scheduler` with pools anywhere in its state. A run checks them in every slot.
reserve = Bookkeeping(with_room, _balance)
