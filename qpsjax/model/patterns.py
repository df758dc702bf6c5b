"""Traffic patterns: (N, N) matrices whose busiest row or column sums to 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qpsjax import values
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
PATTERNS = tuple(_WEIGHTS)  # the paper's


def _unbalanced(ports: int, w: float) -> np.ndarray:
    return w * np.eye(ports) + (1 - w) / ports


def _hotspot(ports: int, share: float) -> np.ndarray:
    row = np.where(np.arange(ports) == 0, share, (1 - share) / (ports - 1))
    return scaled_pattern(np.tile(row, (ports, 1)))


class _Shaped(NamedTuple):
    parameter: str
    default: float
    matrix: Callable[[int, float], np.ndarray]


_SHAPED = {"unbalanced": _Shaped("w", 0.5, _unbalanced), "hotspot": _Shaped("share", 0.2, _hotspot)}
PATTERN_FORMS = (*PATTERNS, *(f"{name}:{family.parameter}=X" for name, family in _SHAPED.items()))


def pattern_name(text: str) -> str | None:
    """The one spelling of a named pattern, such as `hotspot:share=0.2`; None for other text."""
    family, colon, option = (part.strip() for part in text.partition(":"))
    if (family := values.spelled(family)) not in _SHAPED:
        return family if family in PATTERNS and not colon else None
    parameter, default, _ = _SHAPED[family]
    key, _, given = option.partition("=") if colon else (parameter, "", default)
    if key.strip().lower() != parameter:
        raise InputError(f"pattern: write {family}:{parameter}=X, with X from 0 to 1; got {text!r}")
    return f"{family}:{parameter}={values.number(f'pattern: {parameter}', given, 0, 1):.15g}"


def named_pattern(name: str, ports: int) -> np.ndarray:
    """The (N, N) matrix of a built-in pattern."""
    family, _, option = name.partition(":")
    if option:
        return _SHAPED[family].matrix(ports, float(option.partition("=")[2]))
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
