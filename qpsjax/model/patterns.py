"""Traffic patterns: (N, N) matrices whose busiest row or column sums to 1."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qpsjax.errors import InputError
from qpsjax.model.matrices import checked_rates
from qpsjax.model.traffic import load_factor

# Weight of output (i + offset) mod N at input i.
_WEIGHTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "uniform": lambda offset: np.ones(len(offset)),
    "quasi_diagonal": lambda offset: np.where(offset == 0, len(offset) - 1.0, 1.0),
    # Halving from 1 avoids the paper's 2^N, which overflows at N = 1024.
    "log_diagonal": lambda offset: 0.5**offset,
    "diagonal": lambda offset: np.maximum(2.0 - offset, 0.0),
}
PATTERNS = tuple(_WEIGHTS)


def named_pattern(name: str, ports: int) -> np.ndarray:
    index = np.arange(ports)
    weights = _WEIGHTS[name](index)
    return (weights / weights.sum())[(index - index[:, None]) % ports]


def scaled_pattern(matrix: ArrayLike) -> np.ndarray:
    """Checks a user's matrix and scales it to load factor 1."""
    rates = checked_rates("pattern", matrix)
    if not rates.any():
        raise InputError("pattern: the matrix is all zero")
    rates /= rates.max()  # so that the sums cannot overflow
    return rates / load_factor(rates)
