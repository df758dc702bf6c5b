"""The difference between two schedulers' means. Shared packets cancel some of its noise."""

import math
from typing import Any

import numpy as np

from qpsjax.engine.totals import slots_in
from qpsjax.estimation import intervals
from qpsjax.estimation.intervals import Interval
from qpsjax.estimation.quantity import Sample
from qpsjax.metrics import DELAY, METRICS, Metric

Record = dict[str, Any]  # a stored point: its `figures`, and what `errors_to_store` gave

# Fewer units in common say too little of a correlation to count on it.
_COMMON_UNITS = 16


def errors_to_store(metric: Metric, estimate: Interval, sample: Sample) -> Record:
    """Each replica's part in a mean's error; or, where replicas are few, each block's.

    What a user's measure or traffic adds to the interval, for rare events and swings, is kept as
    an `allowance`, which no pairing cancels.
    """
    blocks, rule, size = sample.blocks, sample.rule, sample.blocks[0].slots
    shares = intervals.error_shares(blocks, sample.batches, metric)
    if sample.batches == 1:
        stored: Record = {"error_shares": shares[0].tolist()}
    else:
        errors = intervals.error_shares(blocks, len(blocks), metric).tolist()
        first = slots_in(sample.warmup) // size
        stored = {"block_errors": {"slots": size, "first": first, "errors": errors}}
    if metric.name not in METRICS or rule.is_time_varying:
        if estimate.high is None:
            return {}
        of_noise = intervals.of_batches(shares, rule.confidence, rule.widening)
        stored["allowance"] = max(estimate.half_width - of_noise, 0.0)
    return {metric.stored_as: stored} if metric.stored_as else stored


def _by_replica(first: list[float], second: list[float], confidence: float) -> float | None:
    if min(len(first), len(second)) < 2:
        return None
    errors = np.zeros(max(len(first), len(second)))
    errors[: len(first)] += first
    errors[: len(second)] -= second
    return float(intervals.half_width(errors, confidence))


def _correlation(first: Record | None, second: Record | None) -> float:
    """The correlation of two runs' errors, from the stretches of time that both measured."""
    if not (first and second):
        return 0.0
    size = 2 * max(first["slots"], second["slots"])  # sizes differ by a power of two
    replicas = max(len(run["errors"][0]) for run in (first, second))
    end = max((run["first"] + len(run["errors"])) * run["slots"] for run in (first, second))
    grids = np.zeros((2, math.ceil(end / size), replicas))
    for grid, run in zip(grids, (first, second), strict=True):
        errors = np.array(run["errors"])
        places = (run["first"] + np.arange(len(errors))) * run["slots"] // size
        np.add.at(grid[:, : errors.shape[1]], places, errors)
    common = grids.prod(axis=0)
    if np.count_nonzero(common) < _COMMON_UNITS:
        return 0.0
    return float(common.sum() / np.sqrt((grids**2).sum(axis=(1, 2)).prod()))


def difference(own: Record, baseline: Record, metric: Metric = DELAY) -> Interval:
    """One stored point's mean less another's, with its interval where both have one."""
    rows, (mean, _, high) = (own["figures"], baseline["figures"]), metric.columns
    first, second = (
        r.get(metric.stored_as, {}) if metric.stored_as else r for r in (own, baseline)
    )
    allowances = [errors.get("allowance", 0.0) for errors in (first, second)]
    value, half = rows[0][mean] - rows[1][mean], None
    if first.get("error_shares") and second.get("error_shares"):
        half = _by_replica(first["error_shares"], second["error_shares"], rows[0]["confidence"])
    elif all(row.get(high) is not None for row in rows):
        a, b = (max(r[high] - r[mean] - kept, 0) for r, kept in zip(rows, allowances, strict=True))
        shared = _correlation(first.get("block_errors"), second.get("block_errors"))
        half = math.sqrt(max(a**2 + b**2 - 2 * shared * a * b, 0))
    if half is None:
        return Interval(value)
    half = 0.0 if own is baseline else half + math.hypot(*allowances)
    return Interval(value, value - half, value + half)
