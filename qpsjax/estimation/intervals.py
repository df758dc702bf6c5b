"""Confidence intervals for the mean delay, its quantiles and differences between schedulers."""

import importlib
import math
import statistics
from types import ModuleType
from typing import NamedTuple

import numpy as np

from qpsjax.engine.delay_bins import lowest_delay
from qpsjax.engine.totals import in_groups
from qpsjax.estimation.history import Blocks, column, histograms

# An interval from fewer independent units is wide, and stopping on it rewards a lucky variance.
MIN_UNITS = 32


class Interval(NamedTuple):
    value: float
    low: float | None = None
    high: float | None = None

    @property
    def half_width(self) -> float:
        return math.inf if self.high is None else self.high - self.value


def special() -> ModuleType:
    """SciPy's functions, which are slow to import."""
    return importlib.import_module("scipy.special")


def t_quantile(confidence: float, units: int) -> float:
    return float(special().stdtrit(units - 1, (1 + confidence) / 2))


def normal_quantile(confidence: float) -> float:
    return statistics.NormalDist().inv_cdf((1 + confidence) / 2)


def half_width(errors: np.ndarray, confidence: float) -> np.ndarray:
    """Student's t for an estimate whose error is the sum of independent `errors` on axis 0."""
    units = len(errors)
    return t_quantile(confidence, units) * np.sqrt(units / (units - 1) * (errors**2).sum(axis=0))


def skewed_half_width(values: np.ndarray, confidence: float) -> float:
    """Of the mean of a few independent values that need not be normal.

    Student's t, plus the shift that their skewness calls for (Johnson, 1978) on both sides.
    """
    count, deviations = len(values), values - values.mean()
    if not (variance := (deviations**2).mean()):
        return 0.0
    skewness, quantile = (deviations**3).mean() / variance**1.5, t_quantile(confidence, count)
    shift = abs(skewness) * (2 * quantile**2 + 1) / (6 * math.sqrt(count))
    return float((quantile + shift) * math.sqrt(variance / (count - 1)))


def relative_half_width(blocks: Blocks, confidence: float) -> float:
    """Of the mean delay, by the spread of the replicas alone. Infinite if there is none."""
    delay = mean_delay(blocks, confidence, batches=1)
    return delay.half_width / delay.value if delay and delay.value else math.inf


def batches_for(units: int) -> int:
    """Into how many batches each replica is cut to have MIN_UNITS in all."""
    return math.ceil(MIN_UNITS / units)


def error_shares(blocks: Blocks, batches: int) -> np.ndarray:
    """(batches, replicas) contributions to the error of total area over total departures."""
    area = in_groups(column(blocks, "area"), batches)
    departures = in_groups(column(blocks, "departures"), batches)
    packets = max(departures.sum(), 1)
    return (area - area.sum() / packets * departures) / packets


def independent_units(blocks: Blocks) -> float:
    """How many independent samples these blocks are worth."""
    errors = error_shares(blocks, len(blocks))
    correlation = min(max(serial_correlation(errors), 0), 1)
    return max(errors.size * (1 - correlation) / (1 + correlation), errors.shape[1])


def serial_correlation(errors: np.ndarray) -> float:
    """Between one batch and the next, pooled over replicas."""
    power = (errors**2).mean()
    return float((errors[1:] * errors[:-1]).mean() / power) if power and len(errors) > 1 else 0.0


def mean_delay(
    blocks: Blocks,
    confidence: float,
    batches: int,
    widening: float = 1.0,
    unseen: bool = False,
    swing: float = 0.0,
) -> Interval | None:
    """By Little's law. None if no packet left.

    With `unseen`, the interval allows for a kind of waiting that is too rare to have happened yet.
    It is wider by a share `swing` of the mean, for an error that all replicas have in common.
    """
    area, packets = column(blocks, "area").sum(), column(blocks, "departures").sum()
    if not packets:
        return None
    rarest = float(-math.log(1 - confidence) / packets)
    if not area:
        # No packet waited, which only shows that waiting is rarer than this.
        return Interval(0.0, 0.0, rarest)
    mean, errors = float(area / packets), error_shares(blocks, batches)
    if errors.size < 2:
        return Interval(mean)
    # Neighbouring batches of one replica are not quite independent.
    widening *= math.sqrt(1 + 2 * max(serial_correlation(errors), 0))
    half = max(widening * float(half_width(errors.ravel(), confidence)), unseen * rarest)
    half += swing * mean
    return Interval(mean, max(mean - half, 0.0), mean + half)


def delay_quantiles(
    blocks: Blocks, levels: tuple[float, ...], confidence: float, batches: int
) -> list[Interval]:
    """Inverts the interval of the delay's distribution function (Woodruff, 1952)."""
    counts = histograms(blocks)
    bins = counts.shape[2]
    counts = in_groups(counts, batches).reshape(-1, bins)
    below = counts.cumsum(axis=1)
    share = below.sum(axis=0) / counts.sum()
    longest = int(column(blocks, "max_delay").max())

    def first_bin(curve: np.ndarray, level: float) -> int:
        return int(np.argmax(curve >= level))

    def top_of(index: int) -> int:
        return min(int(lowest_delay(index + 1)) - 1, longest)

    values = [top_of(first_bin(share, level)) for level in levels]
    if len(counts) < 2:
        return [Interval(value) for value in values]
    half = half_width((below - share * below[:, -1:]) / counts.sum(), confidence)
    return [
        Interval(
            value,
            int(lowest_delay(first_bin(share + half, level))),
            top_of(first_bin(share - half, level)),
        )
        for value, level in zip(values, levels, strict=True)
    ]
