"""Completion time and slowdown: their intervals, in all and by class of size."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qpsjax.engine.completions import FRACTION_BITS, measures, top_of_bin
from qpsjax.estimation.history import Blocks, column
from qpsjax.estimation.intervals import Interval
from qpsjax.model.sizes import Sizes
from qpsjax.model.traffic import Traffic

MEANS = ("completion", "slowdown")
PERCENTILE = 0.99

Figures = dict[str, Any]
Mean = Callable[[Blocks], Interval | None]  # of `area` over `departures`


@functools.lru_cache(maxsize=64)
def _expected_in_a_slot(traffic: Traffic) -> np.ndarray:
    sizes = traffic.sizes
    assert sizes is not None
    every = measures(np.arange(sizes.largest + 1), sizes.by_class.shape[1])
    return traffic.input_rates.sum() / sizes.mean * (np.array(every) @ sizes.chances)


def with_controls(blocks: Blocks, traffic: Traffic) -> Blocks:
    """The messages that started, less those expected to, measure a run's luck."""
    expected = _expected_in_a_slot(traffic)
    return [one._replace(controls=one.started - one.slots * expected) for one in blocks]


def counts_by_class(blocks: Blocks) -> np.ndarray:
    return column(blocks, "by_size")[:, :, 0].sum(axis=(0, 1))


def as_ratio(blocks: Blocks, name: str, classes: slice = slice(None)) -> Blocks:
    """With that sum as the area and the messages as the departures, as `intervals` takes them."""
    counts, times, whole, fractions = column(blocks, "by_size")[..., classes].sum(axis=3).T
    sums = times if name == "completion" else whole + fractions / 2**FRACTION_BITS
    rows = zip(blocks, sums.T, counts.T, strict=True)
    return [block._replace(area=area, departures=count) for block, area, count in rows]


def named(name: str, found: Interval | None, has_interval: bool = True) -> Figures:
    """Neither a completion time nor a slowdown is below 1."""
    if found is None:
        return {}
    ends = {f"{name}_low": max(found.low or 1.0, 1.0), f"{name}_high": found.high}
    return {f"mean_{name}": found.value} | (ends if has_interval and found.high is not None else {})


def bounds_of_class(index: int, smallest: int, largest: int) -> Figures:
    return {"size_low": max(2**index // 2 + 1, smallest), "size_high": min(2**index, largest)}


def figures(blocks: Blocks, mean: Mean, is_settled: bool, classes: slice = slice(None)) -> Figures:
    found: Figures = {}
    for name in MEANS:
        found |= named(name, mean(as_ratio(blocks, name, classes)), is_settled)
    if found:
        below = sum(one.slowdowns[classes] for one in blocks if one.slowdowns is not None)
        below = np.cumsum(np.sum(below, axis=0))
        found["p99_slowdown"] = top_of_bin(
            int(np.argmax(below >= math.ceil(PERCENTILE * below[-1])))
        )
    return found


def by_size(blocks: Blocks, mean: Mean, is_settled: bool, sizes: Sizes) -> list[Figures]:
    counts, (shares, packets, *_) = counts_by_class(blocks), sizes.by_class
    return [
        bounds_of_class(index, int(sizes.first[0]), sizes.largest)
        | {"mean_size": packets[index] / shares[index], "messages": int(counts[index])}
        | figures(blocks, mean, is_settled, slice(index, index + 1))
        for index in np.flatnonzero(shares).tolist()
    ]
