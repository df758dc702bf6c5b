"""The O(1) packet sampler: each input's waiting destinations, in no order.

A uniform position is a queue-proportional draw, and a packet leaves by giving its place to the
last one.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from qpsjax import limits
from qpsjax.model.batching import down_rows, put, take
from qpsjax.model.kernels import once
from qpsjax.model.randomness import below, bits

_POSITION_BITS = limits.MAX_INPUT_BACKLOG.bit_length()


class Pool(NamedTuple):
    """Position-major, so that the few positions in use share cache lines whatever the capacity."""

    outputs: Array  # (capacity * N,); input i's packet number p is at p * N + i
    sizes: Array  # (N,)


class Drawn(NamedTuple):
    positions: Array  # (draws, N)
    outputs: Array  # (draws, N); -1 at an empty input


def empty(ports: int) -> Pool:
    return Pool(jnp.zeros(0, jnp.int16), jnp.zeros(ports, jnp.int32))


def reserve(pool: Pool, capacity: int) -> Pool:
    # A spare position takes the write of an input that gets no packet.
    missing = (capacity + 1) * len(pool.sizes) - len(pool.outputs)
    return pool._replace(outputs=jnp.pad(pool.outputs, (0, missing)))


def _cells(pool: Pool, positions: Array) -> Array:
    # Clipping keeps a full pool in bounds. The switch reports it, and those slots are run again.
    ports = len(pool.sizes)
    last = len(pool.outputs) // ports - 1
    return jnp.clip(positions, 0, last) * ports + jnp.arange(ports, dtype=jnp.int32)


def insert(pool: Pool, outputs: Array) -> Pool:
    stored = put(pool.outputs, _cells(pool, pool.sizes), jnp.maximum(outputs, 0).astype(jnp.int16))
    return Pool(stored, pool.sizes + (outputs >= 0))


def draw(pool: Pool, key: Array, draws: int) -> Drawn:
    positions = once(below(bits(key, (draws, len(pool.sizes))), pool.sizes))
    found = take(pool.outputs, _cells(pool, positions)).astype(jnp.int32)
    return Drawn(positions, jnp.where(pool.sizes > 0, found, -1))


def remove(pool: Pool, drawn: Drawn, sent_to: Array) -> Pool:
    """At each input that sends, takes out the first packet drawn for that output."""
    last, turns = pool.sizes - 1, jnp.arange(len(drawn.outputs), dtype=jnp.int32)[:, None]
    # A turn above its position, so that one minimum finds both.
    marks = jnp.where(
        drawn.outputs == sent_to, turns << _POSITION_BITS | drawn.positions, 2**31 - 1
    )
    position = jnp.where(sent_to >= 0, down_rows(lax.min, marks) % 2**_POSITION_BITS, last)
    stored = put(pool.outputs, _cells(pool, position), take(pool.outputs, _cells(pool, last)))
    return Pool(stored, pool.sizes - (sent_to >= 0))
