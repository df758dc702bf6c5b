"""Longest port first (Mekkittikul and McKeown, 1998): MWM on the backlogs of a VOQ's two ports."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from qpsjax import blocks
from qpsjax.model.scheduler import Scheduler


def _step(prices: Any, key: Array, queues: Array, _: Any) -> tuple[Any, Array]:
    # Past 2^21 packets in a VOQ they count by the 256, so that no sum overflows.
    lengths = jnp.where(queues.max() < 2**21, queues, (queues + 255) >> 8).astype(jnp.uint32)
    at_ports = lengths.sum(axis=1, keepdims=True) + lengths.sum(axis=0)
    return blocks.warm_mwm(prices, key, jnp.where(queues > 0, at_ports, 0))


def lpf() -> Scheduler:
    """The LPF scheduler."""
    return Scheduler(blocks.initial_prices, _step)
