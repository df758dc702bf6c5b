"""Whether a switch has forgotten its empty start, and where the warm-up ends."""

import math
from collections.abc import Callable

import numpy as np

from qpsjax.engine.totals import Blocks, backlog_levels
from qpsjax.estimation import intervals
from qpsjax.metrics import DELAY, Metric

_RISEN = 0.9
_OUTLIER_DEVIATIONS = 5
_MAX_CORRELATION = 0.25
_MIN_MEASURED_BLOCKS = 8
_ENOUGH_REPLICAS = 4


def rise_blocks(blocks: Blocks) -> int:
    """The blocks until the mean backlog is within a tenth of its late level, and stays there."""
    curve = backlog_levels(blocks).mean(axis=1)
    half = len(curve) // 2
    level = curve[half:].mean()
    risen = int(np.argmax(curve >= _RISEN * level))
    band = max((1 - _RISEN) * level, _OUTLIER_DEVIATIONS * curve[half:].std())
    overshoot = np.flatnonzero(curve[:half] > level + band).max(initial=0)
    return max(risen, int(overshoot)) + 1


def blocks_to_level(curve: np.ndarray) -> int:
    """The same for any curve, which may start anywhere, and rise or fall."""
    half = len(curve) // 2
    distances = abs(curve[:half] - curve[half:].mean())
    band = max((1 - _RISEN) * distances[0], _OUTLIER_DEVIATIONS * curve[half:].std())
    return int(np.flatnonzero(distances > band).max(initial=-1)) + 1


def is_drifting(levels: np.ndarray, confidence: float) -> bool:
    """Whether (blocks, replicas) levels differ between their two halves."""
    half = len(levels) // 2
    if not half:
        return False
    change = levels[-half:].mean(axis=0) - levels[:half].mean(axis=0)
    if len(change) >= _ENOUGH_REPLICAS:
        units, variance = len(change), change.var(ddof=1) / len(change)
    else:
        # Successive differences measure a replica's noise, and hardly its trend.
        units = half * len(change) + 1
        variance = (np.diff(levels, axis=0) ** 2).mean() / (units - 1)
    noise = intervals.t_quantile(confidence, units) * math.sqrt(variance)
    return bool(abs(change.mean()) > max(noise, 1e-12 * abs(levels.mean())))


def find_warmup(blocks: Blocks, confidence: float) -> int | None:
    """The number of these equal blocks to drop, or None if the run is too short to tell."""
    if len(blocks) < 2 * _MIN_MEASURED_BLOCKS:
        return None
    batches = intervals.batches_for(blocks[0].replicas)
    late = intervals.ratio(blocks[len(blocks) // 2 :], DELAY, confidence, batches)
    if late is None:
        return None
    # Each rise time removes about two thirds of a decimal digit of bias. Enough of them leave
    # a tenth of the half-width, however many replicas have narrowed it.
    precision = late.half_width / late.value if late.value else 1.0
    rises = max(3.0, 1.5 * math.log10(10 / max(precision, 1e-4)))
    warmup = max(math.ceil(rises * rise_blocks(blocks)), len(blocks) // 8)
    return warmup if 2 * warmup <= len(blocks) else None


def is_steady(measured: Blocks, metric: Metric, levels: Callable[[Blocks], np.ndarray]) -> bool:
    """Whether a metric's long batches are uncorrelated, and the `levels` behind it do not drift.

    A slow change that is too small to show in the rise fails one of the two.
    """
    batches = max(intervals.batches_for(measured[0].replicas), 4)
    correlation = intervals.serial_correlation(intervals.error_shares(measured, batches, metric))
    return correlation <= _MAX_CORRELATION and not is_drifting(levels(measured), 0.99)
