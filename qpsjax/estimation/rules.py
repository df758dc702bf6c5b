"""Stopping rules: how a run is cut into blocks, and when it has its answer.

Decisions are taken at block ends and from the blocks alone. So they do not depend on chunks,
devices or interruptions; only the time budget does.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from qpsjax.engine.totals import Totals, joined
from qpsjax.estimation import intervals
from qpsjax.estimation.history import Blocks, slots_in, throughput
from qpsjax.estimation.instability import is_growing, is_unstable
from qpsjax.estimation.settling import find_warmup, is_drifting
from qpsjax.model.traffic import Traffic

FIRST_BLOCK_SLOTS = 32
# Stopping at the first tight interval favours moments when the variance happens to read low.
STOPPING_ALLOWANCE = 1.1
_MIN_BLOCKS = 32
_BLOCKS_BETWEEN_LOOKS = 4
_FIXED_BLOCKS = 8
# A mean delay below this many slots counts as zero, which no relative precision could reach.
_NEGLIGIBLE_DELAY = 1e-6


class Verdict(NamedTuple):
    status: str
    warmup_blocks: int
    settled: bool = True  # if not, no interval would hold
    note: str = ""


@dataclasses.dataclass(frozen=True)
class Fixed:
    """Exactly `warmup` + `slots` slots."""

    slots: int
    warmup: int
    confidence: float
    max_seconds: float = math.inf

    def _plan(self) -> list[int]:
        count = min(_FIXED_BLOCKS, self.slots)
        # Whole strides where possible, which an accelerator runs faster.
        size = self.slots // count
        size -= size % FIRST_BLOCK_SLOTS if size >= 8 * FIRST_BLOCK_SLOTS else 0
        measured = [size] * (count - 1) + [self.slots - size * (count - 1)]
        return [self.warmup, *measured] if self.warmup else measured

    def mean_delay(self, measured: Blocks) -> intervals.Interval | None:
        return intervals.mean_delay(measured, self.confidence, batches=1)

    def next_block(self, blocks: Blocks) -> int:
        return self._plan()[len(blocks)]

    def extended(self, blocks: Blocks, block: Totals) -> list[Totals]:
        return [*blocks, block]

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        if len(blocks) < len(self._plan()):
            return None
        dropped = min(self.warmup, 1)
        note = "the backlog is still drifting: the load is unstable or the warm-up too short"
        drifts = any(test(blocks[dropped:], 0.999) for test in (is_drifting, is_growing))
        return Verdict("fixed", dropped, note=note if drifts else "")

    def give_up(self, blocks: Blocks, reason: str) -> Verdict:
        return Verdict("budget", min(self.warmup, 1), settled=False, note=reason)


@dataclasses.dataclass(frozen=True)
class Sequential:
    """Until the interval is tight. Keeps 32 to 64 equal blocks, merging pairs as time doubles."""

    confidence: float
    rtol: float
    atol: float
    min_slots: int
    max_seconds: float

    def mean_delay(self, measured: Blocks) -> intervals.Interval | None:
        batches = intervals.batches_for(len(measured[0].area))
        return intervals.mean_delay(measured, self.confidence, batches, STOPPING_ALLOWANCE)

    def next_block(self, blocks: Blocks) -> int:
        return blocks[0].slots if blocks else FIRST_BLOCK_SLOTS

    def extended(self, blocks: Blocks, block: Totals) -> list[Totals]:
        longer = [*blocks, block]
        if len(longer) < 2 * _MIN_BLOCKS:
            return longer
        return [joined(*pair) for pair in zip(longer[::2], longer[1::2], strict=True)]

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        if len(blocks) < _MIN_BLOCKS or len(blocks) % _BLOCKS_BETWEEN_LOOKS:
            return None
        return self._decide(blocks, traffic)

    def _decide(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        if not traffic.load:
            return Verdict("converged", 0, note="no packets arrive, so there is no delay")
        if is_unstable(blocks, traffic):
            return Verdict("unstable", len(blocks) // 2)
        warmup = find_warmup(blocks, self.confidence)
        if warmup is None or slots_in(blocks[warmup:]) < self.min_slots:
            return None
        delay = self.mean_delay(blocks[warmup:])
        if delay is None:
            return None
        allowed = max(self.atol, self.rtol * delay.value if delay.value else _NEGLIGIBLE_DELAY)
        return Verdict("converged", warmup) if delay.half_width <= allowed else None

    def give_up(self, blocks: Blocks, reason: str) -> Verdict:
        warmup = find_warmup(blocks, self.confidence)
        if warmup is not None:
            return Verdict("budget", warmup, note=f"{reason} before the precision asked for")
        note = f"{reason} before the backlog settled, so the delay is likely too low"
        return Verdict("budget", len(blocks) // 2, settled=False, note=note)


@dataclasses.dataclass(frozen=True)
class Saturating(Sequential):
    """Until the throughput, rather than the delay, has stopped changing by more than `atol`."""

    def _decide(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        count = len(blocks)
        if slots_in(blocks) < self.min_slots:
            return None
        late = np.array([throughput([block], traffic.ports) for block in blocks[count // 2 :]])
        change = late.mean() - throughput(blocks[count // 4 : count // 2], traffic.ports)
        if abs(change) + 2 * late.std(ddof=1) / math.sqrt(len(late)) > self.atol:
            return None
        return Verdict("unstable" if is_unstable(blocks, traffic) else "converged", count // 2)

    def give_up(self, blocks: Blocks, reason: str) -> Verdict:
        return Verdict("budget", len(blocks) // 2, settled=False, note=reason)


Rule = Fixed | Sequential
