"""The random traffic of collectives, in plain NumPy. docs/drain.md gives each one's source.

NumPy promises the numbers of `RandomState` for good, so a stored study resumes on the same draws.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.random import RandomState

_SPARSE_WEIGHTS = (*[0.7 / 4] * 4, *[0.3 / 12] * 12)
_SPARSE_NOISE = 0.003


def streams(seed: int, numbers: Iterable[int]) -> Iterator[RandomState]:
    """The random numbers of each of these draws in turn, which depend on no other draw."""
    random = RandomState(0)  # slow to make, and quick to seed
    for number in numbers:
        random.seed([seed, number])
        yield random


def _derangement(random: RandomState, inputs: np.ndarray) -> np.ndarray:
    while True:
        random.shuffle(outputs := inputs.copy())
        if not np.count_nonzero(outputs == inputs):
            return outputs


def sparse(random: RandomState, ports: int) -> np.ndarray:
    """Four large flows and twelve small ones at each port, with noise. No line sums to over 1."""
    inputs = np.arange(ports)
    voqs = inputs * ports + np.array([_derangement(random, inputs) for _ in _SPARSE_WEIGHTS])
    weights = np.repeat(_SPARSE_WEIGHTS, ports)
    matrix = np.bincount(voqs.ravel(), weights, ports**2).reshape(ports, ports)
    flows = matrix[is_used := matrix > 0]
    matrix[is_used] = np.maximum(flows + random.normal(0, _SPARSE_NOISE, len(flows)), 0)
    # Not by `load_factor`, whose checks a drain would pay for each demand.
    return matrix / max(matrix.sum(axis=0).max(), matrix.sum(axis=1).max(), 1)


def expert_shares(random: RandomState, ports: int, skew: float) -> np.ndarray:
    """The outputs' shares of every input's packets: in proportion to rank^-skew, in any order."""
    weights = random.permutation(np.arange(1.0, ports + 1) ** -skew)
    return weights / weights.sum()
