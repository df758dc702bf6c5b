"""Checks for the (N, N) matrices that users pass in."""

import numpy as np
from numpy.typing import ArrayLike

from qpsjax import limits
from qpsjax.errors import InputError


def check_shape(name: str, shape: tuple[int, ...]) -> None:
    """Refuses a matrix that is not square, or has too few or too many ports."""
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"{name}: the matrix must be square, got shape {shape}")
    if not limits.MIN_PORTS <= shape[0] <= limits.MAX_PORTS:
        raise InputError(
            f"{name}: needs {limits.MIN_PORTS} to {limits.MAX_PORTS} ports, got {shape[0]}"
        )


def _square(name: str, given: ArrayLike) -> np.ndarray:
    try:
        if np.iscomplexobj(given):
            raise TypeError
        matrix = np.array(given, float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}: must be a square array of real numbers") from None
    check_shape(name, matrix.shape)
    return matrix


def _check_entries(name: str, matrix: np.ndarray, valid: np.ndarray, rule: str) -> None:
    for row, column in np.argwhere(~valid)[:1]:
        raise InputError(
            f"{name}: row {row + 1}, column {column + 1} is {matrix[row, column]:g}; {rule}"
        )


def checked_rates(name: str, given: ArrayLike) -> np.ndarray:
    """A user's matrix of rates as an array. It refuses any that is negative or not finite."""
    rates = _square(name, given)
    valid = np.isfinite(rates) & (rates >= 0)
    _check_entries(name, rates, valid, "rates must be finite and not negative")
    return rates


def checked_queues(given: ArrayLike) -> np.ndarray:
    """A user's queue matrix as an array. It refuses lengths that are out of range."""
    lengths, most = _square("queues", given), limits.MAX_MATCH_LENGTH
    valid = (lengths >= 0) & (lengths <= most) & (lengths == np.floor(lengths))
    _check_entries("queues", lengths, valid, f"lengths must be whole numbers from 0 to {most}")
    if lengths.sum(axis=1).max() >= 2**31:
        raise InputError("queues: an input must hold fewer than 2^31 packets")
    return lengths.astype(np.int64)
