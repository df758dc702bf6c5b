"""Exact sums past 32 bits, since 64-bit types are off in JAX and slow on a GPU."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class WideSum(NamedTuple):
    """A signed 64-bit sum per port."""

    low: Array
    high: Array

    @staticmethod
    def zeros(ports: int) -> "WideSum":
        return WideSum(jnp.zeros(ports, jnp.uint32), jnp.zeros(ports, jnp.int32))

    def plus(self, values: Array) -> "WideSum":
        low = self.low + values.astype(jnp.uint32)
        return WideSum(low, self.high + (low < self.low).astype(jnp.int32) + (values >> 31))


def product(first: Array, second: Array) -> WideSum:
    """Of numbers from 0 to 2^21."""
    upper = (first >> 11) * second  # the product is upper * 2^11 + the rest
    low = upper.astype(jnp.uint32) << 11
    whole = low + (first & 2047).astype(jnp.uint32) * second.astype(jnp.uint32)
    return WideSum(whole, (upper >> 21) + (whole < low).astype(jnp.int32))


def digits(sums: list[WideSum]) -> Array:
    """Each row's total over ports, as three numbers for `from_digits`."""
    low, high = map(jnp.vstack, zip(*sums, strict=True))
    parts = [(low & 0xFFFF).astype(jnp.int32), (low >> 16).astype(jnp.int32), high]
    return lax.reduce_sum(jnp.stack(parts), (2,)).T


def from_digits(digits: np.ndarray) -> np.ndarray:
    return digits.astype(np.int64) @ np.array([1, 2**16, 2**32])
