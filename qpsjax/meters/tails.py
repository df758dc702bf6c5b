"""Each packet's delay: a histogram, its quantiles with their intervals, and the largest.

The histogram has one bin for each delay below 1024 slots, and then 512 for each doubling.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qpsjax.engine.meter import Merge, Meter, Report, Sums, Transition
from qpsjax.engine.totals import Blocks, column, in_groups
from qpsjax.engine.wide import WideSum
from qpsjax.estimation.intervals import Interval, half_width
from qpsjax.estimation.quantity import Figures, Quantity, Sample
from qpsjax.meters.request import Request
from qpsjax.metrics import METRICS, Metric
from qpsjax.model.packets import IN_RANGE, one_each
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch

_EXACT_BITS = 10
_PER_DOUBLING = 2 ** (_EXACT_BITS - 1)
# Replicas share histograms in this many groups: enough for an interval, few enough to store.
_GROUPS = 32
_LEVELS = {"p50_delay": 0.5, "p95_delay": 0.95, "p99_delay": 0.99}


def bin_of(delays: Array) -> Array:
    """The bin of each delay."""
    shift = jnp.maximum(32 - _EXACT_BITS - lax.clz(delays), 0)
    return shift * _PER_DOUBLING + (delays >> shift)


def lowest_delay(bins: np.ndarray | int) -> np.ndarray:
    """The least delay of each bin."""
    shift = np.maximum(np.int64(bins) // _PER_DOUBLING - 1, 0)
    return (bins - shift * _PER_DOUBLING) << shift


def bins_for(max_delay: int) -> int:
    """A number of bins that holds this delay, from a few sizes only: each is a compilation."""
    bits = next(bits for bits in (_EXACT_BITS, 16, 31) if max_delay < 2**bits)
    return (bits - _EXACT_BITS + 2) * _PER_DOUBLING


def _stacked(histograms: list[np.ndarray]) -> np.ndarray:
    """Each is stored without its last empty bins."""
    bins = max(counts.shape[1] for counts in histograms)
    return np.array([np.pad(rows, ((0, 0), (0, bins - rows.shape[1]))) for rows in histograms])


def _distribution(counts: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray | None]:
    """The share of packets up to each bin, and its half-width, from (units, bins) counts."""
    below = counts.cumsum(axis=1)
    share = below.sum(axis=0) / counts.sum()
    errors = (below - share * below[:, -1:]) / counts.sum()
    return share, half_width(errors, confidence) if len(counts) > 1 else None


class _Tally(NamedTuple):
    delay_sum: WideSum
    max_delay: Array
    histogram: Array


@dataclasses.dataclass(frozen=True)
class Tails(Quantity):
    """The meter of the delays that the switch has from its packets' arrival times."""

    bins: int = bins_for(0)

    def start(self, switch: Switch, state: SwitchState, memory: Any) -> _Tally:
        longest, histogram = jnp.zeros(switch.ports, jnp.int32), jnp.zeros(self.bins, jnp.int32)
        return _Tally(WideSum.zeros(switch.ports), longest, histogram)

    def update(self, tally: _Tally, step: Transition) -> _Tally:
        assert step.slot.delays is not None
        by_phase = jnp.atleast_2d(step.slot.delays)
        bins = jnp.clip(bin_of(step.slot.delays), 0, self.bins - 1)  # `accept` notices
        return _Tally(
            functools.reduce(WideSum.plus, by_phase, tally.delay_sum),
            jnp.maximum(tally.max_delay, by_phase.max(axis=0)),
            tally.histogram.at[bins].add(one_each(step.slot.outputs), **IN_RANGE),
        )

    def report(self, tally: _Tally, state: SwitchState, memory: Any) -> Report:
        return tally._replace(max_delay=tally.max_delay.max())._asdict()

    def accept(self, reports: Sums) -> Meter:
        return Tails(max(self.bins, bins_for(reports["max_delay"].max())))

    def sums(self, slots: int, report: Sums) -> Sums:
        used = np.flatnonzero(report["histogram"].any(axis=0)).max(initial=0) + 1
        histogram = in_groups(report["histogram"][:, :used].astype(np.int64), _GROUPS)
        return report | {"histogram": histogram}

    def merges(self) -> Mapping[str, Merge]:
        return {"max_delay": np.maximum, "histogram": lambda *pair: _stacked([*pair]).sum(axis=0)}

    @property
    def metrics(self) -> tuple[Metric, ...]:
        return tuple(METRICS[name] for name in _LEVELS)

    def to_correct(self, measured: Blocks) -> Sums:
        histograms = _stacked([block["histogram"] for block in measured]).astype(float)
        return {"delay_sum": column(measured, "delay_sum"), "histogram": histograms}

    def interval(self, metric: Metric, sample: Sample) -> Interval | None:
        """A quantile, by inverting the interval of the distribution function (Woodruff, 1952)."""
        counts = _stacked([block["histogram"] for block in sample.blocks])
        if not counts.any():
            return None
        units = in_groups(counts, sample.batches).reshape(-1, counts.shape[2])
        share, half = _distribution(units, sample.rule.confidence)
        if half is not None and sample.rule.is_time_varying:
            over_time = _distribution(counts.sum(axis=1), sample.rule.confidence)[1]
            half = half if over_time is None else np.maximum(half, over_time)
        longest = int(column(sample.blocks, "max_delay").max())

        def first_bin(curve: np.ndarray) -> int:
            return int(np.argmax(curve >= _LEVELS[metric.name]))

        def top(curve: np.ndarray) -> int:
            return min(int(lowest_delay(first_bin(curve) + 1)) - 1, longest)

        if half is None:
            return Interval(top(share))
        return Interval(top(share), int(lowest_delay(first_bin(share + half))), top(share - half))

    def figures(self, sample: Sample) -> Figures:
        packets = column(sample.blocks, "departures").sum()
        if sample.verdict.status == "unstable" or not packets:
            return {}
        return {
            "max_delay": int(column(sample.blocks, "max_delay").max()),
            "packet_mean_delay": float(column(sample.blocks, "delay_sum").sum() / packets),
        }


def meter(request: Request) -> Tails | None:
    """The meter, if the switch gives each packet's delay. It has bins for the likely ones."""
    switch, model = request.switch, request.switch.arrivals
    has_long_waits = model.last or model.dense or switch.fabric.is_optical  # bursts, or circuits
    longest = 2**16 if model.messages else 2**_EXACT_BITS if has_long_waits else 0
    return Tails(bins_for(longest)) if switch.tails else None
