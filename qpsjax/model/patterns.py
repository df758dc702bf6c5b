"""Traffic patterns: (N, N) matrices whose busiest row or column sums to 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.model import collectives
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


def _all_to_all(ports: int) -> np.ndarray:
    return (1 - np.eye(ports)) / (ports - 1)


def _sparse(ports: int, random: RandomState) -> np.ndarray:
    return scaled_pattern(collectives.sparse(random, ports))


def _moe(ports: int, skew: float, random: RandomState) -> np.ndarray:
    return scaled_pattern(collectives.expert_shares(random, ports, skew) * (1 - np.eye(ports)))


class _Family(NamedTuple):
    matrix: Callable[..., np.ndarray]  # of the ports, then any parameter, then any random numbers
    parameter: str = ""
    default: float = 0
    most: float = 1
    is_random: bool = False


_OTHERS = {
    "unbalanced": _Family(_unbalanced, "w", 0.5),
    "hotspot": _Family(_hotspot, "share", 0.2),
    "all_to_all": _Family(_all_to_all),
    "sparse": _Family(_sparse, is_random=True),
    "moe": _Family(_moe, "skew", 1, most=8, is_random=True),
}
PATTERN_FORMS = (
    *PATTERNS,
    *(f"{name}:{kind.parameter}=X" if kind.parameter else name for name, kind in _OTHERS.items()),
)


def pattern_name(text: str) -> str | None:
    """The one spelling of a named pattern, such as `hotspot:share=0.2`; None for other text."""
    family, colon, option = (part.strip() for part in text.partition(":"))
    if (family := values.spelled(family)) not in _OTHERS or not _OTHERS[family].parameter:
        return family if family in PATTERN_FORMS and not colon else None
    _, parameter, default, most, _ = _OTHERS[family]
    key, _, given = option.partition("=") if colon else (parameter, "", default)
    if key.strip().lower() != parameter:
        raise InputError(
            f"pattern: write {family}:{parameter}=X, with X from 0 to {most}; got {text!r}"
        )
    return f"{family}:{parameter}={values.number(f'pattern: {parameter}', given, 0, most):.15g}"


def is_random(name: str) -> bool:
    """Whether a built-in pattern is drawn from the seed."""
    return (family := name.partition(":")[0]) in _OTHERS and _OTHERS[family].is_random


def named_pattern(name: str, ports: int, seed: int = 0) -> np.ndarray:
    """The (N, N) matrix of a built-in pattern. A random one is the first that the seed draws."""
    family, _, option = name.partition(":")
    if family in _OTHERS:
        number = [float(option.partition("=")[2])] if option else []
        random = collectives.streams(seed, [0] * is_random(name))
        return _OTHERS[family].matrix(ports, *number, *random)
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
