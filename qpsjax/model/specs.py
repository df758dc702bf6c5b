"""Descriptions of an environment's arrays. They are Jumanji's own where it is installed."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from qpsjax.errors import InputError


@dataclasses.dataclass(frozen=True)
class BoundedArray:
    """The shape, type and inclusive bounds of an array."""

    shape: tuple[int, ...]
    dtype: Any
    minimum: float
    maximum: float
    name: str

    def generate_value(self) -> Array:
        """An array that fits."""
        return jnp.full(self.shape, self.minimum, self.dtype)

    def validate(self, value: Any) -> Array:
        """The value as an array. Raises `InputError`, a `ValueError`, if it does not fit."""
        array = jnp.asarray(value)
        has_the_form = (array.shape, array.dtype) == (self.shape, self.dtype)
        if not has_the_form or (array < self.minimum).any() or (array > self.maximum).any():
            raise InputError(f"{self.name}: must fit {self}, got {array!r}")
        return array


def bounded(name: str, shape: tuple[int, ...], dtype: Any, minimum: float, maximum: float) -> Any:
    """A spec for such an array. Jumanji's wrappers for Gymnasium and dm_env take only its class."""
    try:
        from jumanji.specs import BoundedArray as kind
    except ImportError:
        return BoundedArray(shape, jnp.dtype(dtype), minimum, maximum, name)
    return kind(shape, dtype, minimum, maximum, name)
