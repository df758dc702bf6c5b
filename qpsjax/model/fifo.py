"""What waits in each VOQ, in order: packets' arrival times, or messages.

An input's VOQs are linked lists in one array of cells, so memory follows the input's backlog
rather than N times its longest VOQ. Each list ends in a blank cell that takes the next entry,
which spares an empty list any special case.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qpsjax.model.packets import IN_RANGE, voq_index


class Fifo(NamedTuple):
    """Input i owns the cells whose index is i mod N."""

    stamps: Any  # a (cells,) array, or a pytree of them
    links: Array  # (cells,) the next cell of a VOQ, or of the free list
    heads: Array  # (N * N,)
    tails: Array  # (N * N,)
    free: Array  # (N,) the first free cell


def empty(ports: int) -> Fifo:
    blanks = jnp.arange(ports * ports, dtype=jnp.int32)
    ends = blanks.reshape(ports, ports).T.reshape(-1)
    free = ports * ports + jnp.arange(ports, dtype=jnp.int32)
    return Fifo(jnp.zeros_like(blanks), blanks, ends, ends, free)


def reserve(fifo: Fifo, capacity: int) -> Fifo:
    ports, old = len(fifo.free), len(fifo.links)
    new = (ports + capacity) * ports
    # The free list always ends just past the array, so new cells continue it.
    links = jnp.concatenate([fifo.links, jnp.arange(old, new, dtype=jnp.int32) + ports])
    stamps = jax.tree.map(lambda table: jnp.pad(table, (0, new - old)), fifo.stamps)
    return fifo._replace(stamps=stamps, links=links)


def at_cells(tables: Any, cells: Array) -> Any:
    return jax.tree.map(lambda table: table.at[cells].get(**IN_RANGE), tables)


def written(tables: Any, cells: Array, values: Any) -> Any:
    def write(table: Array, new: Array) -> Array:
        new = jnp.broadcast_to(new, cells.shape)
        return table.at[cells].set(new, unique_indices=True, **IN_RANGE)

    return jax.tree.map(write, tables, values)


def _in_bounds(fifo: Fifo, cells: Array) -> Array:
    # Matters only when the array is full. The switch reports that, and the slots are run again.
    return jnp.minimum(cells, len(fifo.links) - 1)


def after(fifo: Fifo, cells: Array) -> Array:
    return _in_bounds(fifo, at_cells(fifo.links, cells))


def push(fifo: Fifo, outputs: Array, stamps: Any) -> Fifo:
    """Adds an entry at each input whose entry of `outputs` is not -1."""
    arrived, voq = outputs >= 0, voq_index(outputs)
    tail, blank = at_cells(fifo.tails, voq), _in_bounds(fifo, fifo.free)
    links = written(fifo.links, tail, blank)
    return fifo._replace(
        stamps=written(fifo.stamps, tail, stamps),
        links=links,
        tails=written(fifo.tails, voq, jnp.where(arrived, blank, tail)),
        free=jnp.where(arrived, at_cells(links, blank), fifo.free),
    )


def insert(fifo: Fifo, outputs: Array, stamps: Any, cells: Array) -> Fifo:
    """As `push`, but into these cells of the VOQs. What they held moves on to a free cell."""
    arrived, voq = outputs >= 0, voq_index(outputs)
    spare = jnp.where(arrived, _in_bounds(fifo, fifo.free), cells)
    tail, free = at_cells(fifo.tails, voq), at_cells(fifo.links, spare)
    held, link = at_cells((fifo.stamps, fifo.links), cells)
    # Each write takes in what was read of its table, or XLA would copy the table.
    tables = written((fifo.stamps, fifo.links), spare, (held, jnp.where(arrived, link, free)))
    new = jax.tree.map(functools.partial(jnp.where, arrived), (stamps, spare), (held, link))
    stamps, links = written(tables, cells, new)
    tails = written(fifo.tails, voq, jnp.where(cells == tail, spare, tail))
    return Fifo(stamps, links, fifo.heads, tails, jnp.where(arrived, free, fifo.free))


def at_heads(fifo: Fifo, table: Array, queues: Array, if_empty: int) -> Array:
    """(N, N) entries of one of its tables of stamps."""
    return jnp.where(queues > 0, at_cells(table, fifo.heads).reshape(queues.shape), if_empty)


def pop(fifo: Fifo, outputs: Array) -> tuple[Fifo, Any]:
    """Removes the first entry of each matched VOQ, and gives its stamps (any for -1)."""
    sent, voq = outputs >= 0, voq_index(outputs)
    head = at_cells(fifo.heads, voq)
    second = at_cells(fifo.links, head)
    return fifo._replace(
        heads=written(fifo.heads, voq, jnp.where(sent, _in_bounds(fifo, second), head)),
        links=written(fifo.links, head, jnp.where(sent, fifo.free, second)),
        free=jnp.where(sent, head, fifo.free),
    ), at_cells(fifo.stamps, head)
