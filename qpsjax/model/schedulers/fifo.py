"""One FIFO queue per input (Karol, Hluchyj and Morgan, 1987): only head packets contend."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.errors import InputError
from qpsjax.model.batching import put, take
from qpsjax.model.kernels import once
from qpsjax.model.packets import Arrivals, one_each
from qpsjax.model.randomness import RANK_WORDS, bits, shuffled_ranks
from qpsjax.model.schedulers.accept import Bids, accept, nothing_matched
from qpsjax.model.schedulers.base import Scheduler, all_ports, wrapped
from qpsjax.model.schedulers.samplers import by_packet_rank


class Rings(NamedTuple):
    outputs: Array  # (places * N,); place p of input i is at p * N + i
    heads: Array  # (N,) places
    sizes: Array


def _init(ports: int) -> Rings:
    return Rings(jnp.zeros(0, jnp.int16), *[jnp.zeros(ports, jnp.int32)] * 2)


def _cells(rings: Rings, from_head: Array) -> Array:
    # Clipping keeps a full ring in bounds. The switch reports it, and those slots are run again.
    ports = len(rings.heads)
    places = len(rings.outputs) // ports
    return wrapped(rings.heads + jnp.minimum(from_head, places - 1), places) * ports + all_ports(
        ports
    )


def _reserve(rings: Rings, capacity: int) -> Rings:
    """A spare place takes the write of an input that gets no packet."""
    ports, outputs = len(rings.heads), rings.outputs
    if outputs.size:
        outputs = take(outputs, _cells(rings, all_ports(len(outputs) // ports)[:, None])).ravel()
    outputs = jnp.pad(outputs, (0, (capacity + 1) * ports - len(outputs)))
    return Rings(outputs, jnp.zeros_like(rings.heads), rings.sizes)


def _append(rings: Rings, outputs: Array) -> Rings:
    stored = put(rings.outputs, _cells(rings, rings.sizes), outputs.astype(jnp.int16))
    return Rings(stored, rings.heads, rings.sizes + one_each(outputs))


def _contest(key: Array, wanted: Array) -> Array:
    ranks = shuffled_ranks(bits(key, (RANK_WORDS,), block=1), len(wanted))
    return accept(nothing_matched(len(wanted)), Bids(wanted, ranks)).partners


def _step(rings: Rings, key: Array, queues: Array, arrivals: Arrivals) -> tuple[Rings, Array]:
    if arrivals.is_dense:  # one slot from a matrix, whose packets came in a random order
        return rings, _contest(key, by_packet_rank(key, queues, 1)[0])
    if not rings.outputs.size:
        raise InputError("scheduler: fifo keeps each packet, so it needs its `reserve` called")
    rings = arrivals.fold(_append, rings)
    first = take(rings.outputs, _cells(rings, jnp.zeros_like(rings.heads))).astype(jnp.int32)
    outputs = _contest(key, once(jnp.where(rings.sizes > 0, first, -1)))
    sent, places = one_each(outputs), len(rings.outputs) // len(queues)
    return Rings(rings.outputs, wrapped(rings.heads + sent, places), rings.sizes - sent), outputs


def fifo() -> Scheduler:
    return Scheduler(_init, _step, _reserve)
