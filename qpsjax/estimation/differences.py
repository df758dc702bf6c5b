"""The difference between two schedulers' means. Shared packets cancel some of its noise."""

import math
from typing import Any

import numpy as np

from qpsjax.estimation import intervals
from qpsjax.estimation.history import Blocks
from qpsjax.estimation.intervals import Interval

Record = dict[str, Any]  # a stored point: its `figures`, and what `errors_to_store` gave

# Fewer units in common say too little of a correlation to count on it.
_COMMON_UNITS = 16


def errors_to_store(measured: Blocks, first_slot: int, by_replica: bool) -> Record:
    """Each replica's part in the mean's error; or, where replicas are few, each block's."""
    if by_replica:
        return {"error_shares": intervals.error_shares(measured, 1)[0].tolist()}
    errors = intervals.error_shares(measured, len(measured))
    size = measured[0].slots
    return {"block_errors": {"slots": size, "first": first_slot // size, "errors": errors.tolist()}}


def _by_replica(first: list[float], second: list[float], confidence: float) -> float | None:
    if min(len(first), len(second)) < 2:
        return None
    errors = np.zeros(max(len(first), len(second)))
    errors[: len(first)] += first
    errors[: len(second)] -= second
    return float(intervals.half_width(errors, confidence))


def _correlation(first: Record, second: Record) -> float:
    """Of two runs' errors, from the stretches of time that both measured."""
    size = 2 * max(first["slots"], second["slots"])  # all sizes are powers of two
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


def difference(own: Record, baseline: Record, name: str = "delay") -> Interval:
    """Of the means of that name. A record has the errors of any but the delay under their name."""
    figures, is_itself = (own["figures"], baseline["figures"]), own is baseline
    mean, high = f"mean_{name}", "ci_high" if name == "delay" else f"{name}_high"
    if name != "delay":
        own, baseline = own.get(name, {}), baseline.get(name, {})
    value, half = figures[0][mean] - figures[1][mean], None
    if own.get("error_shares") and baseline.get("error_shares"):
        half = _by_replica(own["error_shares"], baseline["error_shares"], figures[0]["confidence"])
    elif all(one.get(high) is not None for one in figures):
        first, second = (one[high] - one[mean] for one in figures)
        blocks = own.get("block_errors"), baseline.get("block_errors")
        shared = (
            1.0
            if is_itself
            else _correlation(blocks[0], blocks[1])
            if blocks[0] and blocks[1]
            else 0.0
        )
        half = math.sqrt(max(first**2 + second**2 - 2 * shared * first * second, 0))
    return Interval(value) if half is None else Interval(value, value - half, value + half)
