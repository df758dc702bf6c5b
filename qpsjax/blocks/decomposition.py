"""The two parts of a Birkhoff-von Neumann decomposition: stuffing, and perfect matchings."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from qpsjax.blocks.hungarian import heaviest
from qpsjax.blocks.weights import flagged_if_invalid, has_floats, square
from qpsjax.errors import InputError
from qpsjax.model.promotion import standard_promotion


def _first_come(amount: Array, rooms: Array) -> Array:
    """An amount dealt out from the first room on, as far as the rooms hold it."""
    rooms = jnp.minimum(rooms, amount)
    # Unsigned, these sums can overflow only after they have reached the amount.
    through = jnp.cumsum(rooms.astype(jnp.uint32), dtype=jnp.uint32)
    places = jnp.arange(len(rooms), dtype=jnp.int32)
    last = jnp.where(through >= amount.astype(jnp.uint32), places, len(rooms)).min()
    rest = amount - through.astype(jnp.int32) + rooms
    return jnp.where(places < last, rooms, jnp.where(places == last, rest, 0))


@standard_promotion()
def stuffed(packets: ArrayLike) -> Array:
    """An (N, N) matrix of whole numbers, raised until every row and column has the largest sum.

    Positive entries are raised first and then the others, each time row by row. Negative ones
    count as 0.
    """
    given = square("packets", packets)
    if has_floats(given):
        raise InputError("packets: must be whole numbers, to be stuffed")
    given, ports = jnp.maximum(given, 0).astype(jnp.int32), len(given)
    rows, columns = (given.sum(axis=axis, dtype=jnp.int32) for axis in (1, 0))
    largest = jnp.maximum(rows.max(), columns.max())

    def raise_row(turn: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        (matrix, lacking), index = now, turn % ports
        row = lax.dynamic_index_in_dim(matrix, index, keepdims=False)
        rooms = jnp.where((row > 0) | (turn >= ports), lacking, 0)
        added = _first_come(largest - row.sum(dtype=jnp.int32), rooms)
        return lax.dynamic_update_index_in_dim(matrix, row + added, index, 0), lacking - added

    return lax.fori_loop(0, 2 * ports, raise_row, (given, largest - columns))[0]


@standard_promotion()
def perfect_matching(key: Array, weights: ArrayLike) -> Array:
    """A matching of all inputs by pairs of positive weight; or all -1, if there is none.

    Which one falls by `key`.
    """
    given = square("weights", weights)
    outputs = heaviest(key, (given > 0).astype(jnp.int32))
    return flagged_if_invalid(given, jnp.where(outputs.min() >= 0, outputs, -1))
