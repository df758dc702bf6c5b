"""Confidence intervals for the mean delay, its quantiles and differences between schedulers."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from qpsjax.engine.delay_bins import lowest_delay
from qpsjax.engine.totals import padded
from qpsjax.estimation.history import Blocks, column, in_batches

# An interval from fewer independent units is wide, and stopping on it rewards a lucky variance.
MIN_UNITS = 32


class Interval(NamedTuple):
    value: float
    low: float | None = None
    high: float | None = None

    @property
    def half_width(self) -> float:
        return math.inf if self.high is None else self.high - self.value


def t_quantile(confidence: float, units: int) -> float:
    return float(special.stdtrit(units - 1, (1 + confidence) / 2))


def _half_width(errors: np.ndarray, confidence: float) -> np.ndarray:
    """Student's t for an estimate whose error is the sum of independent `errors` on axis 0."""
    units = len(errors)
    return t_quantile(confidence, units) * np.sqrt(units / (units - 1) * (errors**2).sum(axis=0))


def batches_for(units: int) -> int:
    """Into how many batches each replica is cut to have MIN_UNITS in all."""
    return math.ceil(MIN_UNITS / units)


def error_shares(blocks: Blocks, batches: int) -> np.ndarray:
    """(batches, replicas) contributions to the error of total area over total departures."""
    area = in_batches(column(blocks, "area"), batches)
    departures = in_batches(column(blocks, "departures"), batches)
    packets = max(departures.sum(), 1)
    return (area - area.sum() / packets * departures) / packets


def serial_correlation(errors: np.ndarray) -> float:
    """Between one batch and the next, pooled over replicas."""
    power = (errors**2).mean()
    return float((errors[1:] * errors[:-1]).mean() / power) if power and len(errors) > 1 else 0.0


def mean_delay(
    blocks: Blocks, confidence: float, batches: int, widening: float = 1.0
) -> Interval | None:
    """By Little's law. None if no packet left."""
    area, packets = column(blocks, "area").sum(), column(blocks, "departures").sum()
    if not packets:
        return None
    if not area:
        # No packet waited, which only shows that waiting is rarer than this.
        return Interval(0.0, 0.0, float(-math.log(1 - confidence) / packets))
    mean, errors = float(area / packets), error_shares(blocks, batches)
    if errors.size < 2:
        return Interval(mean)
    # Neighbouring batches of one replica are not quite independent.
    widening *= math.sqrt(1 + 2 * max(serial_correlation(errors), 0))
    half = widening * float(_half_width(errors.ravel(), confidence))
    return Interval(mean, max(mean - half, 0.0), mean + half)


def difference(
    value: float, shares: list[float], baseline_shares: list[float], confidence: float
) -> Interval:
    """Pairs replicas by number: they saw the same packets, so much of their error cancels."""
    if min(len(shares), len(baseline_shares)) < 2:
        return Interval(value)
    errors = np.zeros(max(len(shares), len(baseline_shares)))
    errors[: len(shares)] += shares
    errors[: len(baseline_shares)] -= baseline_shares
    half = float(_half_width(errors, confidence))
    return Interval(value, value - half, value + half)


def delay_quantiles(
    blocks: Blocks, levels: tuple[float, ...], confidence: float, batched: bool
) -> list[Interval]:
    """Inverts the interval of the delay's distribution function (Woodruff, 1952)."""
    histograms = [block.histogram for block in blocks if block.histogram is not None]
    bins = max(histogram.shape[1] for histogram in histograms)
    counts = np.array([padded(histogram, bins) for histogram in histograms])
    counts = in_batches(counts, batches_for(counts.shape[1]) if batched else 1).reshape(-1, bins)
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
    half = _half_width((below - share * below[:, -1:]) / counts.sum(), confidence)
    return [
        Interval(
            value,
            int(lowest_delay(first_bin(share + half, level))),
            top_of(first_bin(share - half, level)),
        )
        for value, level in zip(values, levels, strict=True)
    ]
