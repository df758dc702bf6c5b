"""Eclipse and a drain as plain loops over SciPy, for tests and benchmarks to compare with."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

# From the queues and the delay to each input's output, or -1, and the slots to hold them.
Choose = Callable[[np.ndarray, int], tuple[np.ndarray, int]]


def lengths_of(queues: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Each input's VOQ for its output, or 0."""
    return np.where(outputs >= 0, queues[np.arange(len(queues)), outputs], 0)


def heaviest(weights: np.ndarray) -> np.ndarray:
    """The MWM, without its pairs of weight 0."""
    outputs = linear_sum_assignment(weights, maximize=True)[1]
    return np.where(lengths_of(weights, outputs) > 0, outputs, -1)


def gated_mwm(queues: np.ndarray, delay: int) -> tuple[np.ndarray, int]:
    """The MWM, held for its longest VOQ."""
    outputs = heaviest(queues)
    return outputs, int(lengths_of(queues, outputs).max())


def eclipse(queues: np.ndarray, delay: int) -> tuple[np.ndarray, int]:
    """Eclipse's choice, from an MWM for every length."""
    best, best_slots, best_weight = np.full(len(queues), -1), 1, 0
    for slots in np.unique(queues[queues > 0]).tolist():
        capped = np.minimum(queues, slots)
        inputs, outputs = linear_sum_assignment(capped, maximize=True)
        weight = int(capped[inputs, outputs].sum())
        if weight * (best_slots + delay) > best_weight * (slots + delay):
            best, best_slots, best_weight = outputs, slots, weight
    return np.where(lengths_of(queues, best) > 0, best, -1), best_slots


class Drained(NamedTuple):
    """The outcome of one demand."""

    slots: int  # the makespan, if no packet is left
    configurations: int
    left: int


def drain(demand: np.ndarray, choose: Choose, delay: int, window: int = 2**62) -> Drained:
    """Runs one demand until it is through, or the window ends."""
    queues, held, now, configurations = demand.copy(), np.full(len(demand), -1), 0, 0
    while queues.any() and now < window:
        outputs, slots = choose(queues, delay)
        if ((outputs >= 0) & (outputs != held)).any():
            now, configurations = min(now + delay, window), configurations + 1
        held, slots = outputs, min(max(int(slots), 1), window - now)
        sent = np.minimum(lengths_of(queues, held), slots)
        queues[np.arange(len(queues)), held] -= sent
        now += slots if queues.any() else int(sent.max())
    return Drained(now, configurations, int(queues.sum()))
