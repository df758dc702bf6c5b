"""The finite Markov chain that drives a VOQ under `markov` arrivals."""

import dataclasses
import functools

import numpy as np
from numpy.typing import ArrayLike

from qpsjax import limits
from qpsjax.errors import InputError

# Rows typed with three decimals (0.333 0.333 0.333) are meant to sum to 1.
_ROW_SUM_TOLERANCE = 2e-3


@dataclasses.dataclass(frozen=True, eq=False)
class Chain:
    """An irreducible, aperiodic chain that brings `packets[s]` packets in each slot spent in s."""

    transition: np.ndarray  # (S, S); row s is the distribution of the state after s
    packets: np.ndarray  # (S,)

    @property
    def stationary(self) -> np.ndarray:
        states = len(self.packets)
        balance = self.transition.T - np.eye(states)
        balance[-1] = 1
        return np.linalg.solve(balance, np.eye(states)[-1])

    @property
    def rate(self) -> float:
        """Mean packets per slot."""
        return float(self.stationary @ self.packets)

    @functools.cached_property
    def occupation_variances(self) -> np.ndarray:
        """For each state, the variance of the slots spent in it, per slot of a long run."""
        shares = self.stationary
        fundamental = np.linalg.inv(np.eye(len(shares)) - self.transition + shares)
        return np.maximum(shares * (2 * fundamental.diagonal() - 1 - shares), 0)

    @property
    def relaxation_slots(self) -> float:
        """Roughly how long the chain remembers its state."""
        moduli = np.sort(np.abs(np.linalg.eigvals(self.transition)))
        return 1.0 if len(moduli) == 1 else 1 / max(1 - float(moduli[-2]), 1e-12)


def make_chain(transition: ArrayLike, packets: ArrayLike) -> Chain:
    """Checks a user's chain against what Theorems 3 and 4 assume."""
    try:
        matrix, counts = np.array(transition, float), np.array(packets, float)
    except (TypeError, ValueError):
        raise InputError("chain: the transition matrix and packets must be numbers") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"chain: the transition matrix must be square, got shape {matrix.shape}")
    if not 1 <= len(matrix) <= limits.MAX_CHAIN_STATES:
        raise InputError(f"chain: needs 1 to {limits.MAX_CHAIN_STATES} states, got {len(matrix)}")
    if counts.shape != (len(matrix),):
        raise InputError(f"chain: needs one packet count for each of its {len(matrix)} states")
    _check_packets(counts)
    _check_probabilities(matrix)
    _check_ergodic(matrix)
    return Chain(matrix / matrix.sum(axis=1, keepdims=True), counts.astype(np.int32))


def _check_packets(counts: np.ndarray) -> None:
    for state, count in enumerate(counts, 1):
        if not (0 <= count <= limits.MAX_PACKETS_PER_STATE and count == int(count)):
            raise InputError(
                f"chain: state {state} brings {count:g} packets; "
                f"use a whole number from 0 to {limits.MAX_PACKETS_PER_STATE}"
            )
    if not counts.any():
        raise InputError("chain: no state brings a packet")


def _check_probabilities(matrix: np.ndarray) -> None:
    for state, row in enumerate(matrix, 1):
        if not np.all((row >= 0) & (row <= 1)):
            raise InputError(f"chain: row {state} holds a value that is not a probability")
        if abs(row.sum() - 1) > _ROW_SUM_TOLERANCE:
            raise InputError(f"chain: row {state} sums to {row.sum():g}; it must sum to 1")


def _check_ergodic(matrix: np.ndarray) -> None:
    from scipy.sparse import csgraph  # slow to import

    edges = matrix > 0
    if csgraph.connected_components(edges, connection="strong")[0] > 1:
        raise InputError("chain: not irreducible; every state must be reachable from every other")
    depth = csgraph.shortest_path(edges, unweighted=True, indices=0).astype(int)
    source, target = np.nonzero(edges)
    period = np.gcd.reduce(depth[source] + 1 - depth[target])
    if period > 1:
        raise InputError(f"chain: has period {period}; give some state a chance to stay put")
