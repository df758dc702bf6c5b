"""Confidence intervals for a ratio of sums, such as the mean delay, from batches of slots."""

import importlib
import math
import statistics
from types import ModuleType
from typing import NamedTuple

import numpy as np

from qpsjax.engine.totals import Blocks, column, in_groups
from qpsjax.metrics import DELAY, Metric
from qpsjax.model.traffic import Traffic

# An interval from fewer batches is wide, and stopping on it rewards a variance that reads low.
MIN_UNITS = 32
AMPLE_UNITS = 48  # independent samples, with which a skewed mean is close enough to normal
_SWING_OVER_NOISE = 2  # in variance, from which the replicas are taken to move together


class Interval(NamedTuple):
    """An estimate, with the ends of its confidence interval if it has one."""

    value: float
    low: float | None = None
    high: float | None = None

    @property
    def half_width(self) -> float:
        """The distance to the farther end."""
        if self.low is None or self.high is None:
            return math.inf
        return max(self.high - self.value, self.value - self.low)


def around(mean: float, half: float | None, metric: Metric) -> Interval:
    """The interval of this half-width, cut off at the least that the metric can be."""
    if half is None:
        return Interval(mean)
    return Interval(mean, max(mean - half, metric.least), mean + half)


def special() -> ModuleType:
    """SciPy's special functions, which are slow to import."""
    return importlib.import_module("scipy.special")


def t_quantile(confidence: float, units: int) -> float:
    """The standard errors in a two-sided interval from so many samples."""
    return float(special().stdtrit(units - 1, (1 + confidence) / 2))


def normal_quantile(confidence: float) -> float:
    """The same for a known variance."""
    return statistics.NormalDist().inv_cdf((1 + confidence) / 2)


def half_width(errors: np.ndarray, confidence: float) -> np.ndarray:
    """Student's half-width for an estimate whose error is the sum of independent `errors`."""
    units = len(errors)
    return t_quantile(confidence, units) * np.sqrt(units / (units - 1) * (errors**2).sum(axis=0))


def batches_for(replicas: int) -> int:
    """The batches into which each replica is cut, to have `MIN_UNITS` in all."""
    return math.ceil(MIN_UNITS / replicas)


def error_shares(blocks: Blocks, batches: int, metric: Metric = DELAY) -> np.ndarray:
    """Each (batch, replica)'s contribution to the error of a metric's ratio."""
    sums, counts = (in_groups(column(blocks, name), batches) for name in metric.ratio)
    count = max(counts.sum(), 1)
    errors = sums - sums.sum() / count * counts
    # If all batches are equal, what rounding leaves would pass for a perfect correlation.
    return np.where(abs(errors) <= 1e-14 * abs(sums), 0, errors) / count


def serial_correlation(errors: np.ndarray) -> float:
    """The correlation between one batch and the next, pooled over replicas."""
    power = (errors**2).mean()
    return float((errors[1:] * errors[:-1]).mean() / power) if power and len(errors) > 1 else 0.0


def independent_units(blocks: Blocks, metric: Metric = DELAY) -> float:
    """The number of independent samples that these blocks are worth."""
    errors = error_shares(blocks, len(blocks), metric)
    correlation = min(max(serial_correlation(errors), 0), 1)
    return max(errors.size * (1 - correlation) / (1 + correlation), errors.shape[1])


def of_batches(errors: np.ndarray, confidence: float, widening: float = 1.0) -> float:
    """The half-width from `error_shares`, whose neighbours are not quite independent."""
    widening *= math.sqrt(1 + 2 * max(serial_correlation(errors), 0))
    return widening * float(half_width(errors.ravel(), confidence))


def common_swing(blocks: Blocks, metric: Metric, confidence: float) -> float:
    """The half-width that follows from all replicas rising and falling together; or 0.

    Their spread cannot show such a swing, so they count as one replica, cut into its blocks.
    """
    errors = error_shares(blocks, len(blocks), metric)
    pooled, replicas = errors.sum(axis=1, keepdims=True), errors.shape[1]
    noise = replicas * errors.var(axis=1, ddof=1).sum() if replicas > 1 else 0
    is_shared = len(blocks) > 1 and (pooled**2).sum() > _SWING_OVER_NOISE * noise
    return of_batches(pooled, confidence) if is_shared else 0.0


def ratio(
    blocks: Blocks,
    metric: Metric,
    confidence: float,
    batches: int,
    widening: float = 1.0,
    unseen: bool = False,
    swing: float = 0.0,
    over_time: bool = False,
) -> Interval | None:
    """The estimate of a metric, or None if its denominator is 0.

    With `unseen`, the interval allows for a kind of waiting that is too rare to have happened yet.
    It is wider by a share `swing` of the mean, for a known error that all replicas have in common.
    With `over_time`, it allows for an unknown one.
    """
    total, count = (column(blocks, name).sum() for name in metric.ratio)
    if not count:
        return None
    rarest = float(-math.log(1 - confidence) / count)
    if not total:
        # No packet waited, which only shows that waiting is rarer than this.
        return Interval(0.0, 0.0, rarest)
    mean, errors = float(total / count), error_shares(blocks, batches, metric)
    if errors.size < 2:
        return Interval(mean)
    half = max(of_batches(errors, confidence, widening), unseen * rarest)
    if over_time:
        half = max(half, common_swing(blocks, metric, confidence))
    return around(mean, half + swing * mean, metric)


def relative_half_width(blocks: Blocks, confidence: float) -> float:
    """The precision of the mean delay, by the spread of the replicas alone. It may be infinite."""
    delay = ratio(blocks, DELAY, confidence, batches=1)
    return delay.half_width / delay.value if delay and delay.value else math.inf


def usual_clump(blocks: Blocks, traffic: Traffic) -> float:
    """The size of a clump of rare events: about what a queue usually holds, or a burst."""
    return traffic.memory_slots + float(np.mean(column(blocks, "fullest_input")))


def of_clumped_count(
    count: float, variance: float, least_clump: float, confidence: float
) -> tuple[float, float]:
    """The interval of a count of events that come in clumps, which holds even if it is 0.

    It is the gamma interval of Fay and Feuer (Statistics in Medicine, 1997) for a weighted sum of
    Poisson counts, which allows for one clump more than was seen.
    """

    def quantile(mean: float, variance: float, level: float) -> float:
        return float(special().gammaincinv(mean**2 / variance, level)) * variance / mean

    tail, clump = (1 - confidence) / 2, max(variance / max(count, 1), least_clump)
    low = quantile(count, variance, tail) if count else 0.0
    return low, quantile(count + clump, variance + clump**2, 1 - tail)
