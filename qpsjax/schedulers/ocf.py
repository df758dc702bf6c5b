"""Oldest cell first (McKeown, Anantharam and Walrand, 1996): MWM on the head packets' ages."""

from typing import Any

from jax import Array

from qpsjax import blocks
from qpsjax.model.scheduler import Scheduler


def _step(prices: Any, key: Array, queues: Array, _: Any, ages: Array) -> tuple[Any, Array]:
    return blocks.warm_mwm(prices, key, ages + 1)


def ocf() -> Scheduler:
    """The OCF scheduler."""
    return Scheduler(blocks.initial_prices, _step)
