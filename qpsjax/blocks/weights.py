"""A user's weights, checked, and as the integers that the blocks compare and add."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.model.matchings import lengths_of
from qpsjax.model.matrices import check_shape
from qpsjax.model.promotion import standard_promotion

# What a port gets from an invalid weight. It is no matching, so a run stops instead of going on.
INVALID_PORT = -2
_LARGEST = float(jnp.finfo(jnp.float32).max)
_WHOLE_BITS = limits.MAX_MATCH_LENGTH.bit_length() - 1


def real(name: str, given: ArrayLike) -> Array:
    """An argument as an array of real numbers, with booleans and narrow integers as int32."""
    numbers = jnp.asarray(given)
    if jnp.iscomplexobj(numbers):
        raise InputError(f"{name}: must be real numbers")
    any_invalid = has_floats(numbers) and is_invalid(numbers).any()
    if not isinstance(any_invalid, jax.core.Tracer) and any_invalid:
        raise InputError(f"{name}: one of them is NaN or infinite")
    return numbers.astype(jnp.int32) if _fits_int32(numbers) else numbers


def _fits_int32(numbers: Array) -> bool:
    return numbers.dtype == bool or (numbers.dtype.kind in "iu" and numbers.dtype.itemsize < 4)


def square(name: str, given: ArrayLike) -> Array:
    """An argument as an (N, N) array of real numbers. Raises `InputError` if it is not one."""
    check_shape(name, jnp.asarray(given).shape)
    return real(name, given)


def port_numbers(name: str, given: ArrayLike, ports: int, ranks: tuple[int, ...] = (1,)) -> Array:
    """An argument as int32, with an entry for each port. Raises `InputError` if it is not so."""
    numbers = jnp.asarray(given)
    if numbers.dtype.kind not in "iu" or numbers.ndim not in ranks or numbers.shape[-1] != ports:
        raise InputError(
            f"{name}: must be whole numbers, one for each of {ports} ports; "
            f"got {numbers.dtype}{list(numbers.shape)}"
        )
    return numbers.astype(jnp.int32)


def has_floats(numbers: Array) -> bool:
    """Whether an array's type is floating point."""
    return jnp.issubdtype(numbers.dtype, jnp.floating)


def is_invalid(weights: Array) -> Array:
    """Whether each weight is NaN, or too large for single precision. Minus infinity is valid."""
    if not has_floats(weights):
        return jnp.zeros(weights.shape, bool)
    return ~(weights.astype(jnp.float32) < jnp.inf)


def flagged_if_invalid(weights: Array, outputs: Array) -> Array:
    """The matching, or `INVALID_PORT` at every input if any weight is invalid."""
    return (
        jnp.where(is_invalid(weights).any(), INVALID_PORT, outputs)
        if has_floats(weights)
        else outputs
    )


def finite(numbers: Array, low: float = -_LARGEST) -> Array:
    """The numbers in single precision, clipped between `low` and the largest finite one."""
    return jnp.clip(numbers.astype(jnp.float32), low, _LARGEST)


def as_ordered_integers(numbers: Array) -> Array:
    """32-bit integers that compare as these numbers do, with each other and with 0."""
    if numbers.dtype == jnp.int32:
        return numbers
    if not has_floats(numbers):  # wider ones count exactly where they all fit
        fits = (numbers == numbers.astype(jnp.int32).astype(numbers.dtype)) & (numbers < 2**31 - 1)
        return jnp.where(
            fits.all(), numbers.astype(jnp.int32), as_ordered_integers(finite(numbers))
        )
    size = lax.bitcast_convert_type(jnp.abs(finite(numbers)), jnp.int32)
    return jnp.where(numbers < 0, -size, size)


def _power_of_two(exponent: Array) -> Array:
    return lax.bitcast_convert_type((exponent + 127) << 23, jnp.float32)


def as_scaled_integers(weights: Array) -> Array:
    """Whole numbers from 0 to 2^29: the weights themselves if they are such, or else scaled."""
    positive = finite(weights, 0)
    largest = finite(weights.max(), 0)
    # A power of two keeps equal sums equal. It comes in halves, each within a float's range.
    shift = _WHOLE_BITS - jnp.frexp(largest)[1]
    scaled = positive * _power_of_two(shift >> 1)
    scaled = jnp.ceil(jnp.maximum(scaled, 0) * _power_of_two(shift - (shift >> 1)))
    whole = jnp.maximum(scaled.astype(jnp.int32), positive > 0)
    if has_floats(weights):
        return whole
    is_exact = largest <= limits.MAX_MATCH_LENGTH - 2**6
    return jnp.where(is_exact, jnp.maximum(weights, 0).astype(jnp.int32), whole)


@standard_promotion()
def entries(matrix: ArrayLike, outputs: ArrayLike) -> Array:
    """`matrix[i, outputs[..., i]]` for each input i, and 0 where it has -1."""
    matrix = jnp.asarray(matrix)
    check_shape("matrix", matrix.shape)
    outputs = port_numbers("outputs", outputs, len(matrix), ranks=(1, 2))
    # As JAX's indexing clamps. Unchecked, it would reach the next row, or the next replica.
    return lengths_of(matrix, jnp.minimum(outputs, len(matrix) - 1))
