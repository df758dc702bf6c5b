"""The exact sum of one number a slot, be it a bool, an integer or a float.

A float is a whole number times a power of two. So floats of one sign and about one size add up
as integers, in a bin of their own. The sum then depends on no order, and never drifts.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qpsjax.engine.wide import WideSum

_SPAN = 8  # exponents in a bin: 24 bits shifted by up to 7 fit a word, and 2^31 of those fit two
_FLOAT_BINS = 256 // _SPAN
_POWERS = 2.0 ** (_SPAN * np.arange(_FLOAT_BINS) - 150)
# What one counts for in each bin, by their number: for bools, integers and floats.
_WEIGHTS = {len(w): np.array(w) for w in ([1.0], [1.0, -1.0], [*_POWERS, *-_POWERS])}


class ExactSum(NamedTuple):
    """A sum, with the range of its terms."""

    bins: WideSum
    least: Array
    most: Array
    is_valid: Array  # whether every term was finite, and fitted 32 bits


def takes(dtype: Any) -> bool:
    """Whether numbers of this type can be summed."""
    return any(jnp.issubdtype(dtype, kind) for kind in (jnp.bool_, jnp.integer, jnp.floating))


def empty(dtype: Any) -> ExactSum:
    """A sum of no terms of this type."""
    bins = 1 if dtype == jnp.bool_ else 2 if jnp.issubdtype(dtype, jnp.integer) else 2 * _FLOAT_BINS
    far = jnp.float32(np.inf)
    return ExactSum(WideSum.zeros(bins), far, -far, jnp.array(True))


def _split(value: Array) -> tuple[Array | int, Array, Array | bool]:
    """A number's bin, its unsigned size in that bin's units, and whether it is valid."""
    if value.dtype == bool:
        return 0, value.astype(jnp.uint32), True
    if jnp.issubdtype(value.dtype, jnp.integer):
        value = value.astype(jnp.int32) if value.dtype.itemsize < 4 else value
        size = jnp.abs(value).astype(jnp.uint32)
        is_valid = value.dtype.itemsize == 4 or size == jnp.abs(value)
        return (value < 0).astype(jnp.int32), size, is_valid
    bits = lax.bitcast_convert_type(value.astype(jnp.float32), jnp.int32)
    exponent, fraction = bits >> 23 & 255, bits & 2**23 - 1
    whole = jnp.where(exponent > 0, fraction | 2**23, 2 * fraction)  # the least floats lack the 1
    index = (exponent >> 3) + (bits >> 31 & _FLOAT_BINS)
    return index, (whole << (exponent & _SPAN - 1)).astype(jnp.uint32), exponent < 255


def add(total: ExactSum, value: Array, counts: Array | bool = True) -> ExactSum:
    """The sum with one more term, if that `counts`."""
    (index, size, is_valid), rounded = _split(value), value.astype(jnp.float32)
    is_its_bin = lax.iota(jnp.int32, len(total.bins.low)) == index
    return ExactSum(
        total.bins.plus(jnp.where(is_its_bin & counts, size, jnp.uint32(0))),
        jnp.where((rounded < total.least) & counts, rounded, total.least),
        jnp.where((rounded > total.most) & counts, rounded, total.most),
        total.is_valid & (is_valid | jnp.logical_not(counts)),
    )


def total(bins: np.ndarray, signed: bool = True) -> np.ndarray:
    """The sums, or those of absolute values, that bins along the last axis stand for."""
    weights = _WEIGHTS[bins.shape[-1]]
    return (bins * (weights if signed else np.abs(weights))).sum(axis=-1)


def is_of_bools(bins: np.ndarray) -> bool:
    """Whether these bins count bools."""
    return bins.shape[-1] == 1
