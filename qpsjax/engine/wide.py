"""Exact sums past 32 bits, since 64-bit types are off in JAX and slow on a GPU."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

DIGITS = 3  # words in which a sum over ports goes to the host


class WideSum(NamedTuple):
    """An array of signed 64-bit sums, each as two words."""

    low: Array
    high: Array

    @staticmethod
    def zeros(count: int) -> "WideSum":
        """So many sums of nothing."""
        return WideSum(jnp.zeros(count, jnp.uint32), jnp.zeros(count, jnp.int32))

    def plus(self, values: Array) -> "WideSum":
        """The sums with a 32-bit value added to each, signed or not."""
        low = self.low + values.astype(jnp.uint32)
        high = self.high + (low < self.low).astype(jnp.int32)
        return WideSum(low, high if values.dtype == jnp.uint32 else high + (values >> 31))

    def unsummed(self) -> "WideSum":
        """The same with a last axis of 1, so that a report brings each sum by itself."""
        return WideSum(self.low[..., None], self.high[..., None])


def product(first: Array, second: Array) -> WideSum:
    """The products of numbers from 0 to 2^21."""
    upper = (first >> 11) * second  # the product is upper * 2^11 + the rest
    low = upper.astype(jnp.uint32) << 11
    whole = low + (first & 2047).astype(jnp.uint32) * second.astype(jnp.uint32)
    return WideSum(whole, (upper >> 21) + (whole < low).astype(jnp.int32))


def digits(sums: list[WideSum]) -> Array:
    """Each row's total over the last axis, as three numbers for `from_digits`."""
    low, high = map(jnp.vstack, zip(*sums, strict=True))
    parts = [(low & 0xFFFF).astype(jnp.int32), (low >> 16).astype(jnp.int32), high]
    return lax.reduce_sum(jnp.stack(parts), (2,)).T


def from_digits(digits: np.ndarray) -> np.ndarray:
    """The 64-bit integers whose digits lie along the last axis."""
    return digits.astype(np.int64) @ np.array([1, 2**16, 2**32])
