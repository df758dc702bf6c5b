"""The stopping rule for a trace: run until the last packet has left."""

import dataclasses

import numpy as np

from qpsjax import limits
from qpsjax.engine.chunks import STRIDE
from qpsjax.engine.totals import Blocks, Totals, column, slots_in
from qpsjax.errors import InputError
from qpsjax.estimation import diagnostics, intervals
from qpsjax.estimation.intervals import Interval
from qpsjax.estimation.quantity import Sample
from qpsjax.estimation.rules import Rule, Verdict
from qpsjax.metrics import Metric
from qpsjax.model.trace import Trace
from qpsjax.model.traffic import Traffic

_SHORTEST_BLOCK = 8 * STRIDE
_MOST_COMPARISONS = 2**29  # in one slot, which nothing can interrupt: some seconds


def refuse_long_sorting(trace: Trace, scheduler: str) -> None:
    """Refuses a trace on which sending shortest first would take too long in one slot."""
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


@dataclasses.dataclass(frozen=True, kw_only=True)
class Replay(Rule):
    """The rule for a trace. It keeps the whole run as one block, and each replica is one sample."""

    is_exact: bool = False  # The scheduler draws no random numbers, so one replica says all.

    def next_blocks(self, blocks: Blocks, traffic: Traffic) -> list[int]:
        """One block, of as many slots as it will surely take."""
        if not blocks:
            return [_SHORTEST_BLOCK]
        slots, last_start = slots_in(blocks), int(_trace(traffic).starts[-1])
        sure = max(last_start + 1 - slots, int(blocks[-1]["fullest_input"].max()), _SHORTEST_BLOCK)
        return [max(min(sure + -sure % STRIDE, limits.MAX_SLOTS - slots), 1)]

    def extended(self, blocks: Blocks, block: Totals) -> list[Totals]:
        return [blocks[0].then(block) if blocks else block]

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        all_have_come = slots_in(blocks) > _trace(traffic).starts[-1]
        return Verdict("replayed", 0) if all_have_come and not blocks[-1]["backlog"].any() else None

    def give_up(self, blocks: Blocks, traffic: Traffic, reason: str) -> Verdict:
        note = f"{reason} before the last packet had left, so there are no figures"
        stalled = diagnostics.stalled_voq(blocks, traffic.ports)
        return Verdict("budget", 0, False, diagnostics.joined(note, stalled))

    def sample(
        self, blocks: Blocks, verdict: Verdict, traffic: Traffic, log: np.ndarray | None = None
    ) -> Sample:
        """The whole run. Its rates are over the makespan."""
        sample, trace = super().sample(blocks, verdict, traffic), _trace(traffic)
        if log is None:
            return sample
        times = log[:, trace.places]
        makespan = np.mean([(trace.starts + own).max() for own in times]) - trace.starts[0]
        return sample._replace(slots=float(makespan), completions=times)

    def interval(self, measured: Blocks, metric: Metric, verdict: Verdict) -> Interval:
        sums, counts = (column(measured, name).sum(axis=0) for name in metric.ratio)
        mean = float(sums.sum() / counts.sum())
        return self.over_replicas(metric, mean, sums / counts, least_change=1 / counts[0])

    def over_replicas(
        self, metric: Metric, mean: float, values: np.ndarray, least_change: float
    ) -> Interval:
        """The interval from each replica's value. `least_change` is what one more slot adds."""
        if self.is_exact:
            return intervals.around(mean, 0.0, metric)
        return intervals.of_replicas(metric, mean, values, least_change, self.confidence)
