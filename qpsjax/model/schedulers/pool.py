"""The O(1) packet sampler: each input's waiting destinations, in no order.

A uniform position is a queue-proportional draw, and a packet leaves by giving its place to the
last one.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.model.batching import put, take


class Pool(NamedTuple):
    """Position-major, so that the few positions in use share cache lines whatever the capacity."""

    outputs: Array  # (capacity * N,); input i's packet number p is at p * N + i
    sizes: Array  # (N,)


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


def look_up(pool: Pool, positions: Array) -> Array:
    """The outputs of the packets at (..., N) positions; -1 at an empty input."""
    found = take(pool.outputs, _cells(pool, positions)).astype(jnp.int32)
    return jnp.where(pool.sizes > 0, found, -1)


def remove(pool: Pool, positions: Array, leaving: Array) -> Pool:
    last = pool.sizes - 1
    moved = take(pool.outputs, _cells(pool, last))
    stored = put(pool.outputs, _cells(pool, jnp.where(leaving, positions, last)), moved)
    return Pool(stored, pool.sizes - leaving)
