"""Stopping rules: how a run is cut into blocks, and when it has its answer.

Decisions are taken at block ends and from the blocks alone. So they do not depend on chunks,
devices or interruptions; only the time budget does.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from qpsjax.engine.chunks import STRIDE
from qpsjax.engine.totals import Totals, joined
from qpsjax.estimation import cycles, doubts, heavy_tails, intervals, messages, regression, swings
from qpsjax.estimation.cycles import Cycle
from qpsjax.estimation.history import Blocks, slots_in
from qpsjax.estimation.instability import is_unstable
from qpsjax.estimation.settling import find_warmup, is_steady
from qpsjax.model.traffic import Traffic

FIRST_BLOCK_SLOTS = STRIDE
# Stopping at the first tight interval favours moments when the variance happens to read low.
STOPPING_ALLOWANCE = 1.1
# No such moment explains a half-width within this share of the one asked for.
_FAR_INSIDE = 0.25
_MIN_BLOCKS = 32
# A look costs a millisecond or two, so it waits for this much work, in port-slots, or 16 blocks.
_WORK_BETWEEN_LOOKS = 2**18
_FIXED_BLOCKS = 8
# A mean delay below this many slots counts as zero, which no relative precision could reach.
_NEGLIGIBLE_DELAY = 1e-6
# Independent samples that an interval needs. Controls leave less skew, and so need fewer.
_UNITS_WITH_CONTROLS, _UNITS_WITHOUT = 16, 48
# A run measures for at least this many bursts' lengths, and as many of its switch's cycles.
_BURSTS = 16
# A user's scheduler runs until each VOQ should have had this many packets, or for the cap.
_PACKETS_PER_VOQ, _EXPOSURE_CAP = 16, 2**18
_PACKETS_PER_FLOW, _UNRANKED_SHARE, _FLOW_SLOTS_CAP = 400, 0.01, 2**20


class Verdict(NamedTuple):
    status: str
    warmup_blocks: int
    settled: bool = True  # if not, no interval would hold
    note: str = ""
    controlled: bool = False  # whether the figures are to use control variates
    is_ample: bool = False  # whether the run is long enough for an interval even without them
    swing: float = 0.0  # the relative error from backlogs that swing together


def _blocks_between_looks(blocks: Blocks, traffic: Traffic) -> int:
    work = blocks[0].slots * len(blocks[0].area) * traffic.ports
    return next((count for count in (4, 8) if count * work >= _WORK_BETWEEN_LOOKS), 16)


def _slots_for_flows(blocks: Blocks, traffic: Traffic) -> float:
    """Per replica, until the flows that make up nearly all the traffic have packets to rank by."""
    if blocks[0].flows is None:
        return 0
    rates = np.sort(traffic.rates, axis=None)
    lightest = rates[np.searchsorted(rates.cumsum(), _UNRANKED_SHARE * rates.sum())]
    needed = _PACKETS_PER_FLOW * traffic.memory_slots / lightest
    return min(needed, _FLOW_SLOTS_CAP) / len(blocks[0].area)


def _out_of_budget(
    blocks: Blocks, traffic: Traffic, dropped: int, reason: str, is_proved_stable: bool = False
) -> Verdict:
    signs = (
        doubts.low_throughput(blocks[dropped:], traffic, is_proved_stable),
        doubts.stalled_voq(blocks, traffic.ports),
    )
    return Verdict("budget", dropped, settled=False, note=doubts.joined(reason, *signs))


@dataclasses.dataclass(frozen=True)
class Fixed:
    """Exactly `warmup` + `slots` slots."""

    slots: int
    warmup: int
    confidence: float
    max_seconds: float = math.inf
    cycle: Cycle | None = None

    def _plan(self) -> list[int]:
        count = min(_FIXED_BLOCKS, self.slots)
        # Whole strides where possible, which an accelerator runs faster.
        size = self.slots // count
        size -= size % STRIDE if size >= 8 * STRIDE else 0
        measured = [size] * (count - 1) + [self.slots - size * (count - 1)]
        return [self.warmup, *measured] if self.warmup else measured

    def batches(self, replicas: int) -> int:
        return 1

    def mean_delay(self, measured: Blocks, verdict: Verdict) -> intervals.Interval | None:
        return intervals.mean_delay(measured, self.confidence, batches=1, swing=verdict.swing)

    def next_blocks(self, blocks: Blocks, traffic: Traffic) -> list[int]:
        """The lengths of those to come before the next decision."""
        return self._plan()[len(blocks) :]

    def extended(self, blocks: Blocks, block: Totals) -> list[Totals]:
        return [*blocks, block]

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        if len(blocks) < len(self._plan()):
            return None
        dropped = min(self.warmup, 1)
        short = doubts.short_for_bursts(self.warmup, self.slots, len(blocks[0].area), traffic)
        unfilled = doubts.short_for_cycles(self.warmup, cycles.length_of(self.cycle, blocks))
        stalled = doubts.stalled_voq(blocks, traffic.ports)
        drift = doubts.drift(cycles.for_trends(blocks[dropped:], self.cycle))
        unseen = heavy_tails.unseen(blocks[dropped:], traffic, self.confidence)
        note = doubts.joined(drift, short, unfilled, unseen, stalled)
        precision = intervals.relative_half_width(blocks[dropped:], self.confidence)
        swing = swings.out_of_phase(blocks, dropped, precision) if self.cycle else 0.0
        return Verdict("fixed", dropped, note=note, swing=swing)

    def give_up(self, blocks: Blocks, traffic: Traffic, reason: str) -> Verdict:
        return _out_of_budget(blocks, traffic, min(self.warmup, 1), reason)


@dataclasses.dataclass(frozen=True)
class Sequential:
    """Until the interval is tight. Keeps 32 to 64 equal blocks, merging pairs as time doubles."""

    confidence: float
    rtol: float
    atol: float
    min_slots: int
    max_seconds: float
    trusted: bool = True  # if not, the scheduler may ignore a VOQ that a short run never fills
    carries_any_load: bool = False  # if so, growth below load 1 is a start-up, however long
    cycle: Cycle | None = None

    def batches(self, replicas: int) -> int:
        return intervals.batches_for(replicas)

    def mean_delay(self, measured: Blocks, verdict: Verdict) -> intervals.Interval | None:
        batches = self.batches(len(measured[0].area))
        widened_by = functools.partial(
            intervals.mean_delay,
            measured,
            self.confidence,
            batches,
            unseen=verdict.controlled,
            swing=verdict.swing,
        )
        delay = widened_by(STOPPING_ALLOWANCE)
        is_far_inside = delay and delay.half_width <= _FAR_INSIDE * self._allowed(delay)
        return widened_by(1) if is_far_inside and verdict.controlled and verdict.is_ample else delay

    def _allowed(self, delay: intervals.Interval) -> float:
        return max(self.atol, self.rtol * delay.value if delay.value else _NEGLIGIBLE_DELAY)

    def next_blocks(self, blocks: Blocks, traffic: Traffic) -> list[int]:
        if len(blocks) < _MIN_BLOCKS:
            return [FIRST_BLOCK_SLOTS] * (_MIN_BLOCKS - len(blocks))
        spacing = _blocks_between_looks(blocks, traffic)
        return [blocks[0].slots] * (spacing - len(blocks) % spacing)

    def extended(self, blocks: Blocks, block: Totals) -> list[Totals]:
        longer = [*blocks, block]
        if len(longer) < 2 * _MIN_BLOCKS:
            return longer
        return [joined(*pair) for pair in zip(longer[::2], longer[1::2], strict=True)]

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        if len(blocks) < _MIN_BLOCKS or len(blocks) % _blocks_between_looks(blocks, traffic):
            return None
        return self._decide(blocks, traffic)

    def _decide(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        if not traffic.load:
            return Verdict("converged", 0, note="no packets arrive, so there is no delay")
        if self._may_be_unstable(blocks, traffic) and is_unstable(blocks, traffic, self.cycle):
            return Verdict(
                "unstable", len(blocks) // 2, note=doubts.stalled_voq(blocks, traffic.ports)
            )
        settled = self._settled(blocks, traffic)
        if settled is None:
            return None
        verdict, measured = settled
        delay = self.mean_delay(measured, verdict)
        if delay is None or slots_in(measured) < max(
            self.min_slots, _slots_for_flows(measured, traffic)
        ):
            return None
        if traffic.sizes and not self._has_enough_messages(blocks, measured, verdict, traffic):
            return None
        return verdict if delay.half_width <= self._allowed(delay) else None

    def _has_enough_messages(
        self, blocks: Blocks, measured: Blocks, verdict: Verdict, traffic: Traffic
    ) -> bool:
        means = (
            self.mean_delay(messages.as_ratio(measured, one), verdict) for one in messages.MEANS
        )
        are_tight = all(one and one.half_width <= self._allowed(one) for one in means)
        return are_tight and not self._unseen(blocks[verdict.warmup_blocks :], traffic)

    def _unseen(self, measured: Blocks, traffic: Traffic) -> str:
        delay = intervals.mean_delay(measured, self.confidence, batches=1) if measured else None
        rtol = self._allowed(delay) / delay.value if delay and delay.value else heavy_tails.LOOSEST
        return heavy_tails.unseen(measured, traffic, self.confidence, rtol)

    def slots_foreseen(self, blocks: Blocks) -> float:
        """Per replica, by the interval so far. 0 unless more replicas would shorten the run."""
        warmup = find_warmup(blocks, self.confidence) if type(self) is Sequential else None
        if warmup is None or not is_steady(measured := blocks[warmup:]):
            return 0
        measured = regression.where_it_pays(blocks, warmup) or measured
        delay = self.mean_delay(measured, Verdict("converged", warmup))
        if delay is None or not delay.value:
            return 0
        slots = slots_in(measured) * (delay.half_width / self._allowed(delay)) ** 2
        return slots if slots >= 8 * self.min_slots else 0

    def slots_for_rare_waiting(self, traffic: Traffic) -> float:
        """In all replicas: until enough packets have met at an output, which makes one wait."""
        rates = traffic.rates
        meetings = float((rates.sum(axis=0) ** 2 - (rates**2).sum(axis=0)).sum() / 2)
        if not meetings or traffic.memory_slots > 1 or type(self) is not Sequential:
            return 0
        share = max(self.rtol, self.atol * rates.sum() / meetings)
        deviations = intervals.normal_quantile(self.confidence)
        return min((deviations / share) ** 2, regression.AMPLE_AREA) / meetings

    def _is_proved_stable(self, traffic: Traffic) -> bool:
        return self.carries_any_load and traffic.load < 1

    def _may_be_unstable(self, blocks: Blocks, traffic: Traffic) -> bool:
        is_long_enough = slots_in(blocks[len(blocks) // 2 :]) >= self.min_slots
        return is_long_enough and not self._is_proved_stable(traffic)

    def _fewest_slots(self, blocks: Blocks, traffic: Traffic) -> float:
        return _BURSTS * max(traffic.memory_slots, cycles.length_of(self.cycle, blocks))

    def _has_tried_every_voq(self, blocks: Blocks, traffic: Traffic) -> bool:
        if self.trusted:
            return True
        lightest = traffic.rates[traffic.rates > 0].min()
        needed = min(_PACKETS_PER_VOQ * traffic.memory_slots / lightest, _EXPOSURE_CAP)
        return slots_in(blocks) * len(blocks[0].area) >= needed

    def _settled(self, blocks: Blocks, traffic: Traffic) -> tuple[Verdict, Blocks] | None:
        """How to read the run and its blocks when so read, once an interval would hold."""
        if doubts.stalled_voq(blocks, traffic.ports) or not self._has_tried_every_voq(
            blocks, traffic
        ):
            return None
        warmup = find_warmup(blocks, self.confidence)
        settled = None if warmup is None else self._settled_after(warmup, blocks, traffic)
        if not (settled and warmup and self.cycle):
            return settled
        precision = intervals.relative_half_width(settled[1], self.confidence)
        later, swing = swings.in_phase(blocks, warmup, precision)
        if later > warmup:
            settled = self._settled_after(later, blocks, traffic)
        return settled and (settled[0]._replace(swing=swing), settled[1])

    def _settled_after(
        self, warmup: int, blocks: Blocks, traffic: Traffic
    ) -> tuple[Verdict, Blocks] | None:
        measured = blocks[warmup:]
        if slots_in(measured) < self._fewest_slots(blocks, traffic):
            return None
        if self.cycle and not cycles.has_long_batches(blocks, measured):
            return None
        if heavy_tails.unseen(measured, traffic, self.confidence):
            return None
        units = intervals.independent_units(measured)
        corrected = (
            regression.where_it_pays(blocks, warmup) if units >= _UNITS_WITH_CONTROLS else None
        )
        is_ample = units >= _UNITS_WITHOUT
        if (corrected is None or traffic.sizes) and not is_ample:
            return None
        measured, controlled = corrected or measured, corrected is not None
        verdict = Verdict("converged", warmup, controlled=controlled, is_ample=is_ample)
        return (verdict, measured) if is_steady(measured) else None

    def give_up(self, blocks: Blocks, traffic: Traffic, reason: str) -> Verdict:
        if blocks and traffic.load and (settled := self._settled(blocks, traffic)):
            reason += " before the precision asked for"
            note = doubts.joined(reason, self._unseen(blocks[settled[0].warmup_blocks :], traffic))
            return settled[0]._replace(status="budget", note=note)
        reason += " before the backlog settled, so the delay is likely too low"
        reason = doubts.joined(reason, self._unseen(blocks[len(blocks) // 2 :], traffic))
        return _out_of_budget(
            blocks, traffic, len(blocks) // 2, reason, self._is_proved_stable(traffic)
        )


Rule = Fixed | Sequential
