"""One FIFO queue per input (Karol, Hluchyj and Morgan, 1987): only head packets contend."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.blocks.accept import Bids, random_ranks, winners
from qpsjax.blocks.pointers import wrapped
from qpsjax.blocks.weights import INVALID_PORT
from qpsjax.errors import InputError
from qpsjax.model.matchings import all_ports, lengths_of, without_empty
from qpsjax.model.packets import IN_RANGE, Arrivals, one_each
from qpsjax.model.sampling import by_packet_rank
from qpsjax.model.scheduler import Scheduler


class Rings(NamedTuple):
    """Each input's packets, in a ring buffer in their order of arrival."""

    outputs: Array  # (places * N,); place p of input i is at p * N + i
    heads: Array  # (N,) places
    sizes: Array


def _init(ports: int) -> Rings:
    return Rings(jnp.zeros(0, jnp.int16), *[jnp.zeros(ports, jnp.int32)] * 2)


def _cells(rings: Rings, from_head: Array) -> Array:
    # Clipping keeps a full ring in bounds. The switch reports it, and those slots are run again.
    ports = len(rings.heads)
    places = len(rings.outputs) // ports
    place = wrapped(rings.heads + jnp.minimum(from_head, places - 1), places)
    return place * ports + all_ports(ports)


def _reserve(rings: Rings, capacity: int) -> Rings:
    """A spare place takes the write of an input that gets no packet."""
    ports, outputs = len(rings.heads), rings.outputs
    if outputs.size:
        outputs = outputs[_cells(rings, all_ports(len(outputs) // ports)[:, None])].ravel()
    outputs = jnp.pad(outputs, (0, (capacity + 1) * ports - len(outputs)))
    return Rings(outputs, jnp.zeros_like(rings.heads), rings.sizes)


def _append(rings: Rings, outputs: Array) -> Rings:
    ends = rings.outputs.at[_cells(rings, rings.sizes)]
    longer = ends.set(outputs.astype(jnp.int16), unique_indices=True, **IN_RANGE)
    return Rings(longer, rings.heads, rings.sizes + one_each(outputs))


def _contest(key: Array, wanted: Array) -> Array:
    return winners(Bids(wanted, random_ranks(key, wanted.shape)))


def _step(
    rings: Rings,
    key: Array,
    queues: Array,
    arrivals: Arrivals,
    message_numbers: Array | None = None,
) -> tuple[Rings, Array]:
    if message_numbers is not None:  # the switch keeps the order itself
        first = message_numbers.argmin(axis=1).astype(jnp.int32)
        return rings, _contest(key, without_empty(queues, first))
    if arrivals.is_dense:  # one slot from a matrix, whose packets came in a random order
        return rings, _contest(key, by_packet_rank(key, queues, 1)[0])
    if not rings.outputs.size:
        raise InputError("scheduler: fifo keeps each packet, so it needs its `reserve` called")
    rings = arrivals.fold(_append, rings)
    first = rings.outputs[_cells(rings, jnp.zeros_like(rings.heads))].astype(jnp.int32)
    outputs = _contest(key, jnp.where(rings.sizes > 0, first, -1))
    if not arrivals.is_direct:  # other queues than the switch's have no order to follow
        has_head = (rings.sizes == 0) | (lengths_of(queues, first) > 0)
        outputs = jnp.where(
            (has_head & (rings.sizes == queues.sum(axis=1))).all(), outputs, INVALID_PORT
        )
    sent, places = one_each(outputs), len(rings.outputs) // len(queues)
    return Rings(rings.outputs, wrapped(rings.heads + sent, places), rings.sizes - sent), outputs


def fifo() -> Scheduler:
    """The scheduler of a switch without VOQs."""
    return Scheduler(_init, _step, _reserve)
