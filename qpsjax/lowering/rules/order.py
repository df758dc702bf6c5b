"""Integers that compare as an array's entries do, for rules that must treat NaN and -0 as JAX."""

import jax.numpy as jnp
from jax import Array, lax


def _mirrored(bits: Array) -> Array:
    """A negative float's bits count the wrong way. This is its own inverse."""
    return bits ^ (bits >> (8 * bits.dtype.itemsize - 1) & jnp.iinfo(bits.dtype).max)


def total_order(array: Array) -> Array:
    """Integers that compare as in `lax.top_k`: -0 below 0, a NaN beyond its sign's infinity."""
    if array.dtype.kind != "f":
        return array.astype(jnp.int32) if array.dtype == bool else array
    return _mirrored(lax.bitcast_convert_type(array, jnp.dtype(f"int{8 * array.dtype.itemsize}")))


def as_floats(order: Array) -> Array:
    """The floats whose `total_order` this is."""
    return lax.bitcast_convert_type(_mirrored(order), jnp.dtype(f"float{8 * order.dtype.itemsize}"))


def nan_at_end(array: Array, is_highest: bool) -> Array:
    """`total_order` of floats, with all NaNs equal."""
    order = total_order(array)
    limits = jnp.iinfo(order.dtype)
    return jnp.where(array != array, limits.max if is_highest else limits.min, order)


def numeric_order(array: Array, nan_is_highest: bool = True) -> Array:
    """Integers that compare as in a sort: all NaNs are equal, and so are the two zeros."""
    if array.dtype.kind != "f":
        return total_order(array)
    return jnp.where(array == 0, 0, nan_at_end(array, nan_is_highest))
