"""Histogram bins for per-packet delays: one per slot below 1024, then 512 per doubling."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_EXACT_BITS = 10
_PER_DOUBLING = 2 ** (_EXACT_BITS - 1)


def bin_of(delays: Array) -> Array:
    shift = jnp.maximum(32 - _EXACT_BITS - lax.clz(delays), 0)
    return shift * _PER_DOUBLING + (delays >> shift)


def lowest_delay(bins: np.ndarray | int) -> np.ndarray:
    shift = np.maximum(np.int64(bins) // _PER_DOUBLING - 1, 0)
    return (bins - shift * _PER_DOUBLING) << shift


def bins_for(max_delay: int) -> int:
    """Enough bins for this delay, from a few sizes only: each size is a compilation."""
    bits = next(bits for bits in (_EXACT_BITS, 16, 31) if max_delay < 2**bits)
    return (bits - _EXACT_BITS + 2) * _PER_DOUBLING
