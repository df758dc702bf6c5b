"""Arrival times of waiting packets, in FIFO order, for per-packet delays and ages.

An input's VOQs are linked lists in one array of cells, so memory follows the input's backlog
rather than N times its longest VOQ. Each list ends in a blank cell that takes the next packet,
which spares an empty list any special case.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.model.packets import IN_RANGE, voq_index


class Fifo(NamedTuple):
    """Input i owns the cells whose index is i mod N."""

    stamps: Array  # (cells,) arrival slots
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
    return fifo._replace(stamps=jnp.pad(fifo.stamps, (0, new - old)), links=links)


def _of(table: Array, cells: Array) -> Array:
    return table.at[cells].get(**IN_RANGE)


def _with(table: Array, cells: Array, values: Array) -> Array:
    return table.at[cells].set(values, unique_indices=True, **IN_RANGE)


def _in_bounds(fifo: Fifo, cells: Array) -> Array:
    # Matters only when the array is full. The switch reports that, and the slots are run again.
    return jnp.minimum(cells, len(fifo.links) - 1)


def push(fifo: Fifo, outputs: Array, slot: Array) -> Fifo:
    """Adds a packet at each input whose entry of `outputs` is not -1."""
    arrived, voq = outputs >= 0, voq_index(outputs)
    tail, blank = _of(fifo.tails, voq), _in_bounds(fifo, fifo.free)
    links = _with(fifo.links, tail, blank)
    return fifo._replace(
        stamps=_with(fifo.stamps, tail, jnp.full_like(tail, slot)),
        links=links,
        tails=_with(fifo.tails, voq, jnp.where(arrived, blank, tail)),
        free=jnp.where(arrived, _of(links, blank), fifo.free),
    )


def ages(fifo: Fifo, queues: Array, slot: Array) -> Array:
    return jnp.where(queues > 0, slot - _of(fifo.stamps, fifo.heads).reshape(queues.shape), -1)


def pop(fifo: Fifo, outputs: Array, slot: Array) -> tuple[Fifo, Array]:
    """Removes the oldest packet of each matched VOQ, and returns its delay (0 for no packet)."""
    sent, voq = outputs >= 0, voq_index(outputs)
    head = _of(fifo.heads, voq)
    after = _of(fifo.links, head)
    return fifo._replace(
        heads=_with(fifo.heads, voq, jnp.where(sent, _in_bounds(fifo, after), head)),
        links=_with(fifo.links, head, jnp.where(sent, fifo.free, after)),
        free=jnp.where(sent, head, fifo.free),
    ), jnp.where(sent, slot - _of(fifo.stamps, head), 0)
