"""The rule for a trace: run until the last packet has left. Its figures come from each message."""

import dataclasses
import math
from typing import Any

import numpy as np

from qpsjax import limits
from qpsjax.engine.chunks import STRIDE
from qpsjax.engine.totals import Totals, joined
from qpsjax.errors import InputError
from qpsjax.estimation import doubts, intervals, messages
from qpsjax.estimation.history import Blocks, column, slots_in
from qpsjax.estimation.intervals import Interval
from qpsjax.estimation.rules import Verdict
from qpsjax.model.sizes import class_of
from qpsjax.model.trace import Trace
from qpsjax.model.traffic import Traffic

_SHORTEST_BLOCK = 8 * STRIDE
_MOST_COMPARISONS = 2**29  # in one slot, which nothing can interrupt: some seconds


def refuse_long_sorting(trace: Trace, scheduler: str) -> None:
    """For a scheduler that sends shortest first: each new message walks along its VOQ."""
    keys = (trace.starts.astype(np.int64) * trace.ports + trace.inputs) * trace.ports
    _, firsts, counts = np.unique(keys + trace.outputs, return_index=True, return_counts=True)
    slots = np.unique(trace.starts[firsts], return_inverse=True)[1]
    comparisons = np.bincount(slots, counts**2 / 2)[slots]
    if comparisons.max() > _MOST_COMPARISONS:
        worst = np.argmax(counts * (comparisons > _MOST_COMPARISONS))
        raise InputError(
            f"pattern: line {trace.lines[firsts[worst]]} starts {counts[worst]:,} messages of one "
            f"VOQ in one slot, which {scheduler} would take too long to sort; spread their times"
        )


def _trace(traffic: Traffic) -> Trace:
    assert traffic.trace is not None
    return traffic.trace


@dataclasses.dataclass(frozen=True)
class Replay:
    """It keeps the whole run as one block."""

    confidence: float
    max_seconds: float
    is_exact: bool = False  # whether the scheduler flips no coins

    def batches(self, replicas: int) -> int:
        return 1

    def mean_delay(self, measured: Blocks, verdict: Verdict) -> Interval | None:
        areas, packets = (column(measured, name).sum(axis=0) for name in ("area", "departures"))
        mean = float(areas.sum() / packets.sum())
        half = self._half_width(areas / packets, least_change=1 / packets[0])
        return (
            Interval(mean) if half is None else Interval(mean, max(mean - half, 0.0), mean + half)
        )

    def next_blocks(self, blocks: Blocks, traffic: Traffic) -> list[int]:
        """As many slots as it will surely take."""
        if not blocks:
            return [_SHORTEST_BLOCK]
        slots, last_start = slots_in(blocks), int(_trace(traffic).starts[-1])
        sure = max(last_start + 1 - slots, int(blocks[-1].fullest_input.max()), _SHORTEST_BLOCK)
        return [max(min(sure + -sure % STRIDE, limits.MAX_SLOTS - slots), 1)]

    def extended(self, blocks: Blocks, block: Totals) -> list[Totals]:
        return [joined(blocks[0], block) if blocks else block]

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        has_ended = slots_in(blocks) > _trace(traffic).starts[-1] and not blocks[-1].backlog.any()
        return Verdict("replayed", 0) if has_ended else None

    def give_up(self, blocks: Blocks, traffic: Traffic, reason: str) -> Verdict:
        note = f"{reason} before the last packet had left, so there are no figures"
        return Verdict(
            "budget", 0, False, doubts.joined(note, doubts.stalled_voq(blocks, traffic.ports))
        )

    def _half_width(self, values: np.ndarray, least_change: float) -> float | None:
        """Of a mean over the replicas. `least_change` is what one more slot of waiting adds."""
        if self.is_exact or len(values) < 2:
            return 0.0 if self.is_exact else None
        # Replicas that agree only show that another outcome is rarer than this.
        rarest = -math.log(1 - self.confidence) / len(values)
        spread = intervals.skewed_half_width(values, self.confidence)
        return max(spread, float(rarest * least_change))

    def _mean_of(self, by_message: np.ndarray, least_change: float) -> Interval:
        values = by_message.mean(axis=1)
        mean, half = float(values.mean()), self._half_width(values, least_change)
        return Interval(mean) if half is None else Interval(mean, mean - half, mean + half)

    def _of_messages(self, times: np.ndarray, sizes: np.ndarray) -> messages.Figures:
        slowdowns = times / sizes
        high = np.quantile(slowdowns, messages.PERCENTILE, method="inverted_cdf")
        return (
            messages.named("completion", self._mean_of(times, 1 / len(sizes)))
            | messages.named("slowdown", self._mean_of(slowdowns, 1 / len(sizes) / sizes.min()))
            | {"p99_slowdown": float(high)}
        )

    def figures(self, blocks: Blocks, traffic: Traffic, log: np.ndarray) -> dict[str, Any]:
        """From each replica's `Waiting.log`. Its rates are over the makespan."""
        trace = _trace(traffic)
        times, sizes, classes = log[:, trace.places], trace.sizes, class_of(trace.sizes)
        makespan = float(np.mean([(trace.starts + one).max() for one in times]) - trace.starts[0])
        found = self._of_messages(times, sizes) | {
            "makespan": int(makespan) if makespan.is_integer() else makespan,
            "measured_slots": round(makespan),
            "throughput": int(sizes.sum(dtype=np.int64)) / (trace.ports * makespan),
            "mean_backlog": float(column(blocks, "area").mean()) / makespan,
        }
        if blocks[0].dark is not None:
            found["dark_share"] = float(blocks[0].dark.mean()) / makespan
        found["by_size"] = [
            messages.bounds_of_class(index, int(sizes.min()), int(sizes.max()))
            | {"mean_size": float(own.mean()), "messages": len(own)}
            | self._of_messages(times[:, classes == index], own)
            for index in np.unique(classes).tolist()
            for own in [sizes[classes == index]]
        ]
        return found | {"completions": times.mean(axis=0)}
