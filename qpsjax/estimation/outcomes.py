"""The interval of a mean over replicas that each give one outcome, as in a drain or a replay.

A rare outcome may be far slower than the usual ones, and replicas that lack it agree closely.
They only show that it is rarer than about 4 / replicas. So cheap jobs get many replicas, and every
interval allows for an outcome that was not seen, at a price that scales with the figure.
"""

import math
from typing import NamedTuple

import numpy as np

from qpsjax.estimation.intervals import Interval, around, t_quantile
from qpsjax.metrics import Metric

MANY_REPLICAS = 1024
# A job that can afford this many prices the unseen at the whole figure, which 1% then allows.
_REPLICAS_FOR_FULL_PRICE = 512
_PARTS_SPOILT = 16  # by one slip, in a job that cannot


class Job(NamedTuple):
    """The size of what each replica does."""

    parts: float  # that make up the figure: a drain's decisions, or a trace's messages
    affordable: float  # the replicas that take a few tenths of a second at most, by an estimate

    @property
    def price(self) -> float:
        """What an unseen outcome would add, as a share of the figure.

        One outcome of a job with many parts is itself an average. Were a slip rare among the
        replicas, it would be far rarer among their parts, and spoil only a few.
        """
        of_parts = _PARTS_SPOILT / max(self.parts, 1)
        return min(max(of_parts, self.affordable / _REPLICAS_FOR_FULL_PRICE), 1.0)


def skewed_half_width(values: np.ndarray, confidence: float) -> float:
    """The half-width for the mean of independent values that need not be normal.

    It is Student's, plus the shift that their skewness calls for (Johnson, 1978) on both sides.
    """
    count, deviations = len(values), values - values.mean()
    if not (variance := (deviations**2).mean()):
        return 0.0
    skewness, quantile = (deviations**3).mean() / variance**1.5, t_quantile(confidence, count)
    shift = abs(skewness) * (2 * quantile**2 + 1) / (6 * math.sqrt(count))
    return float((quantile + shift) * math.sqrt(variance / (count - 1)))


def interval(
    metric: Metric, mean: float, values: np.ndarray, job: Job, confidence: float
) -> Interval:
    """The interval around the mean of each replica's value."""
    if len(values) < 2:
        return Interval(mean)
    rarest = -math.log(1 - confidence) / len(values)
    unseen = rarest * job.price * (abs(mean) or 1.0)
    # For a few slow outcomes of that price, this comes close to the exact limit of a Poisson count.
    return around(mean, math.hypot(skewed_half_width(values, confidence), unseen), metric)
