"""The interval of a measure's mean over slots, of which nothing is known beforehand.

It may settle more slowly than the backlog, follow the clock, or be a rare event.
"""

import functools

import numpy as np

from qpsjax.engine.totals import Blocks, column
from qpsjax.estimation import intervals, warmup
from qpsjax.estimation.intervals import Interval
from qpsjax.estimation.quantity import Sample
from qpsjax.metrics import Metric

# The warm-up must last this many times as long as a measure visibly takes to reach its level.
_RISE_TIMES = 4
_SURE = 0.9999  # the confidence in a drift that takes a measure's interval away
_STEPS_ONE_WAY = 7  # from block to block, which chance gives less often than that
_ROUNDING = 2.0**-23  # of a value in single precision
_FEW_EVENTS = 32  # Up to so many, their variance is taken to be at least a Poisson count's.


def _by_block(blocks: Blocks, metric: Metric) -> np.ndarray:
    sums, slots = (column(blocks, name) for name in metric.ratio)
    return sums / slots


def _is_changing(metric: Metric, sample: Sample) -> bool:
    """Whether the mean over replicas clearly moves. A swing with the clock does not count."""
    curve = _by_block(sample.plain, metric).mean(axis=1, keepdims=True)
    steps = np.sign(np.diff(curve, axis=0))
    return abs(steps.sum()) == len(steps) >= _STEPS_ONE_WAY or warmup.is_drifting(curve, _SURE)


def is_settled(metric: Metric, sample: Sample) -> bool:
    """Whether a measure has forgotten its start, and has been sampled often enough."""
    curve = _by_block([*sample.warmup, *sample.plain], metric).mean(axis=1)
    return (
        _RISE_TIMES * warmup.blocks_to_level(curve) <= len(sample.warmup)
        and intervals.independent_units(sample.plain, metric) >= intervals.AMPLE_UNITS
        and warmup.is_steady(sample.plain, metric, functools.partial(_by_block, metric=metric))
    )


def interval(metric: Metric, sample: Sample, least: float, most: float, is_bool: bool) -> Interval:
    """The mean of a measure whose values have lain from `least` to `most`.

    Its distance from the nearer of the two is taken for a count of clumped events. With many the
    interval is Student's, and with few or none it allows for a clump that was not seen.
    """
    blocks, rule = sample.plain, sample.rule
    total, slots = (float(column(blocks, name).sum()) for name in metric.ratio)
    mean = total / slots
    errors = intervals.error_shares(blocks, sample.batches, metric)
    if errors.size < 2 or (rule.stops_by_itself and _is_changing(metric, sample)):
        return Interval(mean)
    half = max(
        intervals.of_batches(errors, rule.confidence, rule.widening),
        intervals.common_swing(blocks, metric, rule.confidence),
        _ROUNDING * abs(mean),
    )
    least, most = (0.0, 1.0) if is_bool else (min(least, mean), max(most, mean))
    is_constant = most - least <= 1e-6 * abs(mean)
    event = abs(mean) or 1.0 if is_constant else most - least
    count = 0.0 if is_constant else min(mean - least, most - mean) / event * slots
    deviation = half / intervals.normal_quantile(rule.confidence) / event * slots
    variance = max(deviation**2, min(count, _FEW_EVENTS))
    clump = intervals.usual_clump(blocks, sample.traffic)
    ends = intervals.of_clumped_count(count, variance, clump, rule.confidence)
    inward, outward = (abs(end - count) * event / slots for end in ends)
    below, above = (inward, outward) if mean - least <= most - mean else (outward, inward)
    if is_bool:
        return Interval(mean, max(mean - below, 0.0), min(mean + above, 1.0))
    if is_constant:  # which way it might depart is unknown
        below = above = outward
    return Interval(mean, mean - below, mean + above)


def note(metric: Metric, sample: Sample) -> str:
    """A warning if a measure has no steady mean."""
    if _is_changing(metric, sample):
        return f"{metric.name} is still drifting, so its mean depends on the length of the run"
    return ""
