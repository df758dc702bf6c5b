"""Measures and traffic as a user would write them, with their exact means under `best-of-1`.

That scheduler serves each VOQ with probability 1 / N in every slot, whatever the queues.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from validation import exact

PERIOD, _SWING = 600, 0.8  # At a load of 0.6 the peak is an overload.


def _factor(slot: Any) -> Any:
    return 1 + _SWING * jnp.sin(2 * np.pi * (slot % PERIOD) / PERIOD)


def daily(key: Array, rates: Array, slot: Array) -> Array:
    """Independent coins at each VOQ, whose rate follows a sine."""
    return jax.random.bernoulli(key, rates * _factor(slot))


def daily_lengths(ports: int, load: float) -> np.ndarray:
    """The distribution of a VOQ's length under `daily`, over a whole period."""
    rates = load / ports * np.asarray(_factor(np.arange(PERIOD)), float)
    return exact.periodic_voq_lengths(rates, 1 / ports)


def daily_delay(ports: int, load: float) -> float:
    """The mean delay under `daily`."""
    lengths = daily_lengths(ports, load)
    return float(lengths @ np.arange(len(lengths)) / (load / ports))


def is_busy(slot: Any) -> Array:
    """Whether one VOQ holds a packet."""
    return slot.queues[0, 1] > 0


def is_long(slot: Any) -> Array:
    """Whether it holds over 8, which at light load is rare."""
    return slot.queues[0, 1] > 8


def decay(slot: Any) -> Array:
    """A float: the mean of exp(-length / 2) over the VOQs."""
    return jnp.exp(-slot.queues / 2).mean()


def mean_of(name: str, lengths: np.ndarray) -> float:
    """The exact mean of one of these measures, from the distribution of a VOQ's length."""
    length = np.arange(len(lengths))
    values = {"is_busy": length > 0, "is_long": length > 8, "decay": np.exp(-length / 2)}
    return float(lengths @ values[name])
