"""Completion time and slowdown of random messages: in all, and by class of size."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qpsjax.engine.meter import Report, Sums, Transition
from qpsjax.engine.totals import Blocks, Totals, column
from qpsjax.engine.wide import WideSum
from qpsjax.estimation.intervals import normal_quantile
from qpsjax.estimation.quantity import Figures, Quantity, Sample
from qpsjax.estimation.summary import columns_of
from qpsjax.lowering.hints import only_if
from qpsjax.meters.request import Request
from qpsjax.metrics import METRICS, Metric
from qpsjax.model.fifo import at_cells, written
from qpsjax.model.matchings import all_ports
from qpsjax.model.messages import Batch, Finished
from qpsjax.model.packets import IN_RANGE
from qpsjax.model.sizes import Sizes
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic

MEANS = METRICS["mean_completion"], METRICS["mean_slowdown"]
PERCENTILE = 0.99
_FRACTION_BITS = 20  # of a slowdown
# A slowdown's bin is the top of its float, rounded up: 32 for each doubling, from 1 to 2^31.
_DROPPED_BITS, _ONE = 18, int(np.float32(1).view(np.int32))
_BINS = 31 * 32 + 1
_SUMS = 3  # completion times, and the whole parts and the fractions of slowdowns
_MOMENTS = 3
_LOOSEST_RTOL = 0.2  # A run that falls short of this precision has no interval that would hold.


class _Tally(NamedTuple):
    sums: WideSum  # by sum, class and input
    histogram: Array  # of slowdowns, by class and bin
    started: WideSum  # by row of `_moments`, and input


def _moments(sizes: Any, classes: int) -> list[Any]:
    """Of messages, with 0 for none: their packets, their count, and about the squares of sizes."""
    rough = sizes >> max(classes - 16, 0)
    return [sizes, 1 * (sizes > 0), rough * rough]


@functools.lru_cache(maxsize=64)
def _expected_moments(traffic: Traffic) -> np.ndarray:
    """Of the messages that start in one slot."""
    sizes = traffic.sizes
    assert sizes is not None
    every = _moments(np.arange(sizes.largest + 1), sizes.by_class.shape[1])
    return traffic.input_rates.sum() / sizes.mean * (np.array(every) @ sizes.chances)


def _divided(times: Array, sizes: Array) -> tuple[Array, Array]:
    """The whole part and the fraction, by long division, ten bits at a time."""
    whole = lax.div(times, sizes)
    rest, fraction = times - whole * sizes, 0 * whole
    for _ in range(_FRACTION_BITS // 10):
        digit = lax.div(rest << 10, sizes)
        rest, fraction = (rest << 10) - digit * sizes, fraction << 10 | digit
    return whole, fraction


def _with_finished(tally: _Tally, finished: Finished) -> _Tally:
    sizes, ports = jnp.maximum(finished.sizes, 1), len(finished.sizes)
    classes, count = 32 - lax.clz(sizes - 1), len(tally.histogram) // _BINS
    whole, fraction = _divided(finished.completions, sizes)
    cells = ((all_ports(_SUMS)[:, None] * count + classes) * ports + all_ports(ports)).ravel()
    new = jnp.concatenate([finished.completions, whole, fraction])
    sums = at_cells(tally.sums, cells).plus(new)
    slowdowns = whole.astype(jnp.float32) + fraction.astype(jnp.float32) * 2.0**-_FRACTION_BITS
    above_one = lax.bitcast_convert_type(slowdowns, jnp.int32) - _ONE
    bins = jnp.clip((above_one + 2**_DROPPED_BITS - 1) >> _DROPPED_BITS, 0, _BINS - 1)
    counted = tally.histogram.at[classes * _BINS + bins].add(jnp.sign(finished.sizes), **IN_RANGE)
    return tally._replace(sums=written(tally.sums, cells, sums), histogram=counted)


def _of_classes(block: Totals, classes: slice) -> Sums:
    """The sums of which `MEANS` are ratios."""
    counts, times, whole, fractions = block["by_size"][..., classes].astype(float).sum(axis=2).T
    slowdowns = whole + fractions / 2**_FRACTION_BITS
    return {"finished": counts, "completion_sum": times, "slowdown_sum": slowdowns}


def _counts_by_class(blocks: Blocks) -> np.ndarray:
    return column(blocks, "by_size")[:, :, 0].sum(axis=(0, 1))


def _percentile(blocks: Blocks, classes: slice) -> Figures:
    below = np.cumsum(np.sum([block["slowdowns"][classes] for block in blocks], axis=(0, 1)))
    index = int(np.argmax(below >= math.ceil(PERCENTILE * below[-1])))
    top = float(np.int32(_ONE + (index << _DROPPED_BITS)).view(np.float32))
    return {"p99_slowdown": top} if below[-1] else {}


def bounds_of_class(index: int, smallest: int, largest: int) -> Figures:
    """The least and the greatest size in a class, as columns."""
    return {"size_low": max(2**index // 2 + 1, smallest), "size_high": min(2**index, largest)}


def lack_of_large_messages(sizes: Sizes, counts: np.ndarray, confidence: float, rtol: float) -> str:
    """A note if these counts by class have too few of the largest, which no variance can tell.

    Waiting goes with the square of a message's size. So a mean over n messages is uncertain by
    at least the spread of that square over the root of n, and the largest make most of it.
    """
    shares, _, squares, _, fourths = sizes.by_class
    spread = fourths.sum() / squares.sum() ** 2 - 1
    in_all = (normal_quantile(confidence) / min(rtol, _LOOSEST_RTOL)) ** 2 * spread
    first = int(np.argmax(fourths.cumsum() > fourths.sum() / 2))
    needed = round(in_all * shares[first:].sum())
    if (seen := int(counts[first:].sum())) >= needed:
        return ""
    return (
        f"it has not seen its share of the largest messages: {seen:,} of over "
        f"{2**first // 2:,} packets have finished, and it takes {needed:,}"
    )


@dataclasses.dataclass(frozen=True)
class RandomMessages(Quantity):
    """The meter of the messages that finish, and of those that start, which are its controls."""

    classes: int
    controlled: bool = dataclasses.field(default=False, compare=False)

    is_skewed = True

    def start(self, switch: Switch, state: SwitchState, memory: Any) -> _Tally:
        sums = WideSum.zeros(_SUMS * self.classes * switch.ports)
        histogram = jnp.zeros(self.classes * _BINS, jnp.int32)
        return _Tally(sums, histogram, WideSum.zeros(_MOMENTS * switch.ports))

    def update(self, tally: _Tally, step: Transition) -> _Tally:
        started, finished = step.offered.messages, step.slot.finished
        assert started is not None and finished is not None

        def add_started(sums: WideSum, new: Batch) -> WideSum:
            return sums.plus(jnp.concatenate(_moments(new.sizes, self.classes), dtype=jnp.int32))

        def add_finished(tally: _Tally) -> _Tally:
            phases = zip(*map(jnp.atleast_2d, finished), strict=True)
            return functools.reduce(_with_finished, map(Finished._make, phases), tally)

        tally = only_if(finished.sizes.max() > 0, add_finished, tally)
        return tally._replace(started=started(add_started, tally.started))

    def report(self, tally: _Tally, state: SwitchState, memory: Any) -> Report:
        by_input = {"by_size": tally.sums, "started": tally.started}
        rows = jax.tree.map(lambda table: table.reshape(-1, len(state.backlog)), by_input)
        return rows | {"slowdowns": tally.histogram.reshape(self.classes, _BINS)}

    def sums(self, slots: int, report: Sums) -> Sums:
        """`by_size` is (replicas, 4, classes): how many finished, and then their three sums."""
        histograms = report["slowdowns"]
        by_size = np.hstack([histograms.sum(axis=2, dtype=np.int64), report["by_size"]])
        by_size = by_size.reshape(len(by_size), -1, self.classes)
        return report | {"by_size": by_size, "slowdowns": histograms.sum(0, np.int64)}

    @property
    def metrics(self) -> tuple[Metric, ...]:
        return MEANS

    def derived(self, block: Totals, traffic: Traffic) -> Sums:
        sums = _of_classes(block, slice(None))
        if self.controlled:
            sums["controls"] = block["started"] - block.slots * _expected_moments(traffic)
        return sums

    def to_correct(self, measured: Blocks) -> Sums:
        # The classes together, as a rare one has too few messages to fit.
        return {"by_size": column(measured, "by_size").sum(axis=3, keepdims=True)}

    def shortfall(self, measured: Blocks, traffic: Traffic, confidence: float, rtol: float) -> str:
        if traffic.sizes is None or not measured or not traffic.load:
            return ""
        return lack_of_large_messages(traffic.sizes, _counts_by_class(measured), confidence, rtol)

    def figures(self, sample: Sample) -> Figures:
        sizes, has_sent = sample.traffic.sizes, column(sample.plain, "departures").any()
        if sizes is None or sample.verdict.status == "unstable" or not has_sent:
            return {}
        counts, (shares, packets, *_), by_size = _counts_by_class(sample.plain), sizes.by_class, []
        for index in np.flatnonzero(shares).tolist():
            row = bounds_of_class(index, int(sizes.first[0]), sizes.largest)
            row |= {"mean_size": packets[index] / shares[index], "messages": int(counts[index])}
            chosen = slice(index, index + 1)
            blocks = [block.replace(_of_classes(block, chosen)) for block in sample.plain]
            for metric in MEANS:
                estimate = sample.rule.interval(blocks, metric, sample.verdict)
                row |= columns_of(metric, estimate, sample.verdict.settled)
            by_size.append(row | _percentile(blocks, chosen))
        return _percentile(sample.plain, slice(None)) | {"details": {"by_size": by_size}}


def meter(request: Request) -> RandomMessages | None:
    """The meter, if packets come in random messages."""
    kind = request.switch.arrivals.messages
    return RandomMessages(kind.classes, request.controlled) if kind and kind.classes else None
