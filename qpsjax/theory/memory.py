"""What Theorem 4 needs to know about a bursty arrival model, in closed form."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpsjax.model.chain import Chain
from qpsjax.model.traffic import Traffic


class Memory(NamedTuple):
    """How arrivals depend on their past. C(k) is the sum over VOQs of Cov(a_ij(0), A†_ij(k))."""

    # n -> (N, N): the most by which a VOQ's expected arrivals exceed its rate, n slots after its
    # chain was in a known state. It never grows with n: each step averages the last over states.
    excess: Callable[[int], np.ndarray]
    same_slot_covariance: float  # C(0)
    lagged_covariance: Callable[[int], float]  # K -> C(1) + ... + C(K)


def arrival_memory(traffic: Traffic) -> Memory:
    """What Theorem 4 needs to know of bursty arrivals."""
    if traffic.arrivals != "markov":
        return _onoff_memory(traffic)
    if traffic.chain is None:
        return _two_state_memory(traffic)
    return _thinned_chain_memory(traffic, traffic.chain)


def _onoff_memory(traffic: Traffic) -> Memory:
    same_burst, restart, start = traffic.onoff_steps()
    decay = same_burst + restart - start  # per input; not negative, so ON is the worst state
    off = 1 - traffic.input_rates
    share = np.where(traffic.rates > 0, traffic.destinations, 0.0)
    other_shares = np.where(share > 0, 1 - share, 0.0)
    # Other inputs are independent, so a VOQ covaries with its own row alone, and a row's total
    # does not depend on how destinations are drawn.
    variance = traffic.input_rates * off

    def excess(slots: int) -> np.ndarray:
        from_being_on = share * (off * decay**slots)[:, None]
        if traffic.arrivals == "onoff_spread":
            return from_being_on
        return from_being_on + other_shares * same_burst**slots

    return Memory(
        excess, float(variance.sum()), lambda lags: float(variance @ _geometric_sum(decay, lags))
    )


def _two_state_memory(traffic: Traffic) -> Memory:
    stop, start = traffic.two_state_steps()
    # A named pattern has at most N distinct rates among its N^2 VOQs.
    rate, first, where, count = np.unique_all(traffic.rates)
    decay = 1 - stop - start.ravel()[first]
    variance = count * rate * (1 - rate)

    def excess(slots: int) -> np.ndarray:
        remaining = np.where(rate > 0, decay**slots, 0.0)
        # Short bursts make the decay negative, and then OFF is the worst state at odd lags.
        return np.maximum((1 - rate) * remaining, -rate * remaining)[where]

    return Memory(
        excess, float(variance.sum()), lambda lags: float(variance @ _geometric_sum(decay, lags))
    )


def _thinned_chain_memory(traffic: Traffic, chain: Chain) -> Memory:
    keep, stationary = traffic.keep, chain.stationary
    centred = chain.packets - chain.rate
    # Its powers fall to zero, where those of the transition matrix would gather rounding errors.
    deviation = chain.transition - stationary
    weights = float((keep**2).sum()) * stationary * centred
    thinning_variance = float((keep * (1 - keep)).sum()) * chain.rate

    def ahead(slots: int) -> np.ndarray:
        return np.linalg.matrix_power(deviation, slots) @ centred

    def lagged_covariance(lags: int) -> float:
        # The last column of its K-th power sums ahead(1) to ahead(K). The usual formula divides
        # by the spectral gap, which is mostly rounding error for a very slow chain.
        summing = np.block([[deviation, ahead(1)[:, None]], [np.zeros(len(centred)), 1.0]])
        return float(weights @ np.linalg.matrix_power(summing, lags)[:-1, -1])

    return Memory(
        lambda slots: keep * max(float(ahead(slots).max()), 0.0),
        float(weights @ centred) + thinning_variance,
        lagged_covariance,
    )


def _geometric_sum(ratio: np.ndarray, terms: int) -> np.ndarray:
    """ratio + ratio^2 + ... + ratio^terms."""
    return ratio * (1 - ratio**terms) / (1 - ratio)
