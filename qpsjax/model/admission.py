"""Which of a slot's packets find room in their input's buffer."""

import jax.numpy as jnp
from jax import Array, lax
from jax.random import fold_in

from qpsjax.lowering.hints import repeat_while
from qpsjax.model.packets import Arrivals, listed
from qpsjax.model.randomness import bits
from qpsjax.model.sampling import by_packet_rank


def _from_rows(key: Array, rows: Array, is_over: Array) -> Array:
    numbers = lax.broadcasted_iota(jnp.uint32, rows.shape, 0)
    lots = jnp.where(rows >= 0, (bits(key, rows.shape) | 32) >> 5 << 5 | numbers, 0)
    return jnp.where(is_over & (lots == lots.max(axis=0)), -1, rows)


def _from_matrix(key: Array, counts: Array, is_over: Array) -> Array:
    return counts - Arrivals(jnp.where(is_over, by_packet_rank(key, counts, 1)[0], -1)).counts


def admitted(key: Array, offered: Arrivals, room: Array) -> Arrivals:
    """Packets that reach one input in a slot come in a random order, so any may be the one lost."""
    if offered.outputs is not None:
        return Arrivals(jnp.where(room > 0, offered.outputs, -1))
    excess = offered.per_input - room
    most = excess.max()
    lose_one, packets = (
        (_from_matrix, offered.counts) if offered.rows is None else (_from_rows, offered.rows)
    )

    def body(now: tuple[Array, Array]) -> tuple[Array, Array]:
        lost, packets = now
        return lost + 1, lose_one(fold_in(key, lost), packets, excess > lost)

    _, packets = repeat_while(lambda now: now[0] < most, body, (jnp.int32(0), packets))
    return Arrivals(matrix=packets) if offered.is_dense else listed(packets)
