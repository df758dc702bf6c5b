"""What a stopping rule is, and the simplest one: a run of fixed length.

A rule says how a run is cut into blocks, and when it has its answer. It decides at block ends and
from the blocks alone. So only the time budget depends on chunks, devices or interruptions.
"""

import abc
import dataclasses
import math
from typing import ClassVar, NamedTuple

import numpy as np

from qpsjax.engine.chunks import STRIDE
from qpsjax.engine.totals import Blocks, Totals, slots_in
from qpsjax.estimation import cycles, diagnostics, intervals, regression, unmet
from qpsjax.estimation.cycles import Cycle
from qpsjax.estimation.intervals import Interval
from qpsjax.estimation.quantity import Quantity, Sample
from qpsjax.metrics import Metric
from qpsjax.model.traffic import Traffic

_FIXED_BLOCKS = 8


class Verdict(NamedTuple):
    """How a run ended, and how its blocks are to be read."""

    status: str
    warmup_blocks: int
    settled: bool = True  # if not, no interval would hold
    note: str = ""
    controlled: bool = False  # whether the figures are to use control variates
    is_ample: bool = False  # whether the run is long enough for an interval even without them
    swing: float = 0.0  # the relative error from backlogs that swing together


@dataclasses.dataclass(frozen=True, kw_only=True)
class Rule(abc.ABC):
    """A stopping rule. Its last three fields describe the switch, and are set when a run starts."""

    stops_by_itself: ClassVar[bool] = False
    may_add_replicas: ClassVar[bool] = False  # If so, a long run may begin anew on more replicas.
    widening: ClassVar[float] = 1.0  # of every interval

    confidence: float
    max_seconds: float = math.inf
    quantities: tuple[Quantity, ...] = ()
    cycle: Cycle | None = None
    is_bounded: bool = False  # by finite buffers, so that it cannot be unstable

    @abc.abstractmethod
    def next_blocks(self, blocks: Blocks, traffic: Traffic) -> list[int]:
        """The lengths of the blocks to come before the next call of `judge`."""

    @abc.abstractmethod
    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        """The verdict, or None if the run must go on."""

    def give_up(self, blocks: Blocks, traffic: Traffic, reason: str) -> Verdict:
        """The verdict on a run that cannot go on."""
        return Verdict("budget", 0, settled=False, note=reason)

    def extended(self, blocks: Blocks, block: Totals) -> list[Totals]:
        """The history with one more block."""
        return [*blocks, block]

    def awaits(self, metric: Metric) -> bool:
        """Whether the run goes on until this metric is precise."""
        return False

    def batches(self, replicas: int) -> int:
        """The batches into which each replica is cut for an interval."""
        return 1

    @property
    def is_time_varying(self) -> bool:
        """Whether the traffic may follow the clock, as a user's may."""
        return bool(self.cycle and self.cycle.period)

    def interval(self, measured: Blocks, metric: Metric, verdict: Verdict) -> Interval | None:
        """The estimate of a metric that is a ratio of sums."""
        swing, over_time = verdict.swing, self.is_time_varying
        return intervals.ratio(
            measured, metric, self.confidence, 1, swing=swing, over_time=over_time
        )

    def sample(
        self, blocks: Blocks, verdict: Verdict, traffic: Traffic, log: np.ndarray | None = None
    ) -> Sample:
        """The run as its verdict reads it. `log` has the completion times of a trace."""
        count = verdict.warmup_blocks
        plain = read = blocks[count:]
        if verdict.controlled:  # every figure comes from the same corrected sums, so all agree
            read = regression.controlled(blocks, count, self.quantities, traffic)
        return Sample(blocks[:count], plain, read, slots_in(plain), traffic, self, verdict)

    def _shortfall(self, measured: Blocks, traffic: Traffic, rtol: float = 1.0) -> str:
        notes = (q.shortfall(measured, traffic, self.confidence, rtol) for q in self.quantities)
        return diagnostics.joined(*notes, self._shortfall_of_traffic(measured, traffic))

    def _shortfall_of_traffic(self, measured: Blocks, traffic: Traffic) -> str:
        has_chain = traffic.chain and traffic.load and measured
        return unmet.of_a_chain(measured, traffic, self.confidence) if has_chain else ""

    def _unsettled(
        self, blocks: Blocks, traffic: Traffic, warmup: int, reason: str, is_stable: bool = False
    ) -> Verdict:
        measured = [] if self.is_bounded else blocks[warmup:]
        slow = diagnostics.low_throughput(measured, traffic, is_stable)
        note = diagnostics.joined(reason, slow, diagnostics.stalled_voq(blocks, traffic.ports))
        return Verdict("budget", warmup, settled=False, note=note)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fixed(Rule):
    """The rule that runs `warmup` slots, and then measures exactly `slots`."""

    slots: int
    warmup: int
    rounds_warmup: bool = False  # up to whole periods of the traffic

    def _plan(self, traffic: Traffic) -> list[int]:
        count = max(min(_FIXED_BLOCKS, self.slots // traffic.period), 1)
        size = self.slots // count
        # Whole periods; or else whole strides where possible, which an accelerator runs faster.
        size -= size % (STRIDE if traffic.period == 1 and size >= 8 * STRIDE else traffic.period)
        measured = [size] * (count - 1) + [self.slots - size * (count - 1)]
        warmup = self.warmup + self.rounds_warmup * (-self.warmup % traffic.period)
        return [warmup, *measured] if warmup else measured

    def next_blocks(self, blocks: Blocks, traffic: Traffic) -> list[int]:
        return self._plan(traffic)[len(blocks) :]

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict:
        dropped = min(self.warmup, 1)
        measured, warmup = blocks[dropped:], slots_in(blocks[:dropped])
        note = diagnostics.joined(
            diagnostics.drift(cycles.for_trends(measured, self.cycle), self.is_bounded),
            diagnostics.short_for_bursts(warmup, self.slots, blocks[0].replicas, traffic),
            diagnostics.short_for_cycles(warmup, cycles.round_slots(self.cycle, blocks)),
            diagnostics.part_of_a_period(self.slots, traffic.period),
            self._shortfall(measured, traffic),
            diagnostics.stalled_voq(blocks, traffic.ports),
        )
        precision = intervals.relative_half_width(measured, self.confidence)
        swing = cycles.out_of_phase(blocks, dropped, precision) if self.cycle else 0.0
        return Verdict("fixed", dropped, note=note, swing=swing)

    def give_up(self, blocks: Blocks, traffic: Traffic, reason: str) -> Verdict:
        return self._unsettled(blocks, traffic, min(self.warmup, 1), reason)
