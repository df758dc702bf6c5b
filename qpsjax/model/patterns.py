"""Traffic patterns: (N, N) matrices whose busiest row or column sums to 1."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qpsjax import limits
from qpsjax.errors import InputError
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
    try:
        if np.iscomplexobj(matrix):
            raise TypeError
        rates = np.array(matrix, float, order="C")
    except (TypeError, ValueError):
        raise InputError("pattern: must be a name, a file or a square array of numbers") from None
    if rates.ndim != 2 or rates.shape[0] != rates.shape[1]:
        raise InputError(f"pattern: the matrix must be square, got shape {rates.shape}")
    if not limits.MIN_PORTS <= len(rates) <= limits.MAX_PORTS:
        raise InputError(
            f"pattern: needs {limits.MIN_PORTS} to {limits.MAX_PORTS} ports, got {len(rates)}"
        )
    for row, column in np.argwhere(~(np.isfinite(rates) & (rates >= 0)))[:1]:
        raise InputError(
            f"pattern: row {row + 1}, column {column + 1} is {rates[row, column]:g}; "
            "rates must be finite and not negative"
        )
    if not rates.any():
        raise InputError("pattern: the matrix is all zero")
    rates /= rates.max()  # so that the sums cannot overflow
    return rates / load_factor(rates)
