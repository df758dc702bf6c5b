"""Has the backlog forgotten its empty start, and where does the warm-up end?"""

import math

import numpy as np

from qpsjax.estimation import intervals
from qpsjax.estimation.history import Blocks, backlog_levels

_RISEN = 0.9
_OUTLIER_DEVIATIONS = 5
_MAX_CORRELATION = 0.25
_MIN_MEASURED_BLOCKS = 8
_ENOUGH_REPLICAS = 4


def rise_blocks(blocks: Blocks) -> int:
    """Blocks until the mean over replicas is within a tenth of its late level, and stays there."""
    curve = backlog_levels(blocks).mean(axis=1)
    half = len(curve) // 2
    level = curve[half:].mean()
    risen = int(np.argmax(curve >= _RISEN * level))
    band = max((1 - _RISEN) * level, _OUTLIER_DEVIATIONS * curve[half:].std())
    overshoot = np.flatnonzero(curve[:half] > level + band).max(initial=0)
    return max(risen, int(overshoot)) + 1


def is_drifting(blocks: Blocks, confidence: float) -> bool:
    """Whether the backlog differs between the two halves of these blocks."""
    levels = backlog_levels(blocks)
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
    return bool(abs(change.mean()) > intervals.t_quantile(confidence, units) * math.sqrt(variance))


def find_warmup(blocks: Blocks, confidence: float) -> int | None:
    """How many of these equal blocks to drop, or None if the run is too short to tell."""
    if len(blocks) < 2 * _MIN_MEASURED_BLOCKS:
        return None
    batches = intervals.batches_for(len(blocks[0].area))
    late = intervals.mean_delay(blocks[len(blocks) // 2 :], confidence, batches)
    if late is None:
        return None
    # Each rise time removes about two thirds of a decimal digit of bias. Enough of them leave
    # a tenth of the half-width, however many replicas have narrowed it.
    precision = late.half_width / late.value if late.value else 1.0
    rises = max(3.0, 1.5 * math.log10(10 / max(precision, 1e-4)))
    warmup = max(math.ceil(rises * rise_blocks(blocks)), len(blocks) // 8)
    return warmup if 2 * warmup <= len(blocks) else None


def is_steady(measured: Blocks) -> bool:
    """A slow mode too small to show in the rise still correlates long batches, or drifts."""
    errors = intervals.error_shares(measured, max(intervals.batches_for(len(measured[0].area)), 4))
    return intervals.serial_correlation(errors) <= _MAX_CORRELATION and not is_drifting(
        measured, 0.99
    )
