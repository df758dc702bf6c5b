"""Watches for a VOQ that holds packets and sends none.

A slot only sets bits. They are read when a block ends, so a stall is known to within a block.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.model import bitsets
from qpsjax.model.switch import SwitchState


class Watch(NamedTuple):
    served: Array  # (words, N) the outputs to which each input has sent in this block
    since: Array  # (N, N) by output and input: the last block end when empty, or after sending


def empty(ports: int) -> Watch:
    served = jnp.zeros((bitsets.words_for(ports), ports), jnp.uint32)
    return Watch(served, jnp.zeros((ports, ports), jnp.int32))


def note(served: Array, outputs: Array) -> Array:
    for phase in outputs if outputs.ndim == 2 else [outputs]:
        served |= bitsets.singletons(phase, len(phase))
    return served


def close_block(watch: Watch, state: SwitchState, closes: Array) -> Watch:
    moving = bitsets.unpack(watch.served, len(watch.since)) | (state.queues.T == 0)
    since = jnp.maximum(watch.since, jnp.where(closes & moving, state.slot, 0))
    return Watch(jnp.where(closes, 0, watch.served), since)


def longest(watch: Watch, state: SwitchState) -> tuple[Array, Array, Array]:
    """The longest stall under way: its slots, its VOQ as input * N + output, and its packets."""
    ports = len(watch.since)
    began = watch.since.min(axis=0).min()
    outputs, inputs = (lax.broadcasted_iota(jnp.int32, (ports, ports), axis) for axis in (0, 1))
    voq = jnp.where(watch.since == began, inputs * ports + outputs, 0).max(axis=0).max()
    return state.slot - began, voq, state.queues.reshape(-1)[voq]
