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

from qpsjax.lowering.hints import read_first
from qpsjax.model.packets import IN_RANGE, voq_index


class Fifo(NamedTuple):
    """A switch's lists. Input i owns the cells i mod N, or those that `allot` gave it."""

    stamps: Any  # a (cells,) array, or a pytree of them
    links: Array  # (cells,) the next cell of a VOQ, or of the free list
    heads: Array  # (N * N,)
    tails: Array  # (N * N,)
    free: Array  # (N,) the first free cell


def empty(ports: int) -> Fifo:
    """The lists of an empty switch, without room for any entry."""
    blanks = jnp.arange(ports * ports, dtype=jnp.int32)
    ends = blanks.reshape(ports, ports).T.reshape(-1)
    free = ports * ports + jnp.arange(ports, dtype=jnp.int32)
    return Fifo(jnp.zeros_like(blanks), blanks, ends, ends, free)


def _extended(fifo: Fifo, cells: int, step: int) -> Fifo:
    """With so many new cells, each linked to the one `step` further on."""
    links = jnp.arange(cells, dtype=jnp.int32) + (len(fifo.links) + step)
    stamps = jax.tree.map(lambda table: jnp.pad(table, (0, cells)), fifo.stamps)
    return fifo._replace(stamps=stamps, links=jnp.concatenate([fifo.links, links]))


def reserve(fifo: Fifo, capacity: int) -> Fifo:
    """The lists with room for `capacity` entries at every input."""
    ports = len(fifo.free)
    # The free list always ends just past the array, so new cells continue it.
    return _extended(fifo, (ports + capacity) * ports - len(fifo.links), step=ports)


def allot(empty: Fifo, firsts: Array, cells: int) -> Fifo:
    """Empty lists whose inputs share `cells` unequally, each from its entry of `firsts` on.

    An input needs one cell more than it will ever hold entries. These lists cannot grow.
    """
    return _extended(empty, cells, step=1)._replace(free=len(empty.links) + jnp.asarray(firsts))


def at_cells(tables: Any, cells: Array) -> Any:
    """The entries at these cells, in each of a pytree of tables."""
    return jax.tree.map(lambda table: table.at[cells].get(**IN_RANGE), tables)


def written(tables: Any, cells: Array, values: Any) -> Any:
    """The tables with new values at these cells."""

    def write(table: Array, new: Array) -> Array:
        new = jnp.broadcast_to(new, cells.shape)
        return table.at[cells].set(new, unique_indices=True, **IN_RANGE)

    return jax.tree.map(write, tables, values)


def _in_bounds(fifo: Fifo, cells: Array) -> Array:
    # Matters only when the array is full. The switch reports that, and the slots are run again.
    return jnp.minimum(cells, len(fifo.links) - 1)


def after(fifo: Fifo, cells: Array) -> Array:
    """The cells that follow these in their lists."""
    return _in_bounds(fifo, at_cells(fifo.links, cells))


def voqs_of(outputs: Array, inputs: Array | None, ports: int) -> Array:
    """Places in the flattened matrix, for the `outputs` of these inputs, or of all for None."""
    return voq_index(outputs) if inputs is None else inputs * ports + jnp.maximum(outputs, 0)


def _free_at(fifo: Fifo, inputs: Array | None) -> Array:
    return fifo.free if inputs is None else at_cells(fifo.free, inputs)


def _with_free(fifo: Fifo, inputs: Array | None, cells: Array) -> Array:
    return cells if inputs is None else written(fifo.free, inputs, cells)


def push(fifo: Fifo, outputs: Array, stamps: Any, inputs: Array | None = None) -> Fifo:
    """Adds an entry at each input, or each of `inputs`, whose entry of `outputs` is not -1."""
    arrived, voq = outputs >= 0, voqs_of(outputs, inputs, len(fifo.free))
    tail, first_free = at_cells(fifo.tails, voq), _free_at(fifo, inputs)
    if inputs is not None:  # for all inputs at once, XLA reads first by itself
        tail, first_free = read_first(jnp.stack([tail, first_free]))
    blank = _in_bounds(fifo, first_free)
    links = written(fifo.links, tail, blank)
    return fifo._replace(
        stamps=written(fifo.stamps, tail, stamps),
        links=links,
        tails=written(fifo.tails, voq, jnp.where(arrived, blank, tail)),
        free=_with_free(fifo, inputs, jnp.where(arrived, at_cells(links, blank), first_free)),
    )


def insert(
    fifo: Fifo, outputs: Array, stamps: Any, cells: Array, inputs: Array | None = None
) -> Fifo:
    """As `push`, but into these cells of the VOQs. What they held moves on to a free cell."""
    arrived, voq = outputs >= 0, voqs_of(outputs, inputs, len(fifo.free))
    first_free = _free_at(fifo, inputs)
    spare = jnp.where(arrived, _in_bounds(fifo, first_free), cells)
    tail, free = at_cells(fifo.tails, voq), at_cells(fifo.links, spare)
    held, link = at_cells((fifo.stamps, fifo.links), cells)
    # Each write takes in what was read of its table, or XLA would copy the table.
    tables = written((fifo.stamps, fifo.links), spare, (held, jnp.where(arrived, link, free)))
    new = jax.tree.map(functools.partial(jnp.where, arrived), (stamps, spare), (held, link))
    stamps, links = written(tables, cells, new)
    tails = written(fifo.tails, voq, jnp.where(cells == tail, spare, tail))
    free = _with_free(fifo, inputs, jnp.where(arrived, free, first_free))
    return Fifo(stamps, links, fifo.heads, tails, free)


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
