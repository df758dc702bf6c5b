"""Arrays of random keys as the words that they hold, for what takes only numbers."""

from typing import Any

import jax


def is_key(array: Any) -> bool:
    """Whether an array, or a stand-in with its type, holds random keys."""
    return jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)


def as_numbers(array: Any) -> jax.Array:
    """The words of random keys, and any other array as it is."""
    return jax.random.key_data(array) if is_key(array) else array


def from_numbers(numbers: jax.Array, like: Any) -> jax.Array:
    """The reverse of `as_numbers`, for an array of the same type as `like`."""
    return jax.random.wrap_key_data(numbers, dtype=like.dtype) if is_key(like) else numbers
