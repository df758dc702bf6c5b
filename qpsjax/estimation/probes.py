"""The stopping rules of a capacity search, which ask less than an interval."""

import dataclasses
import math

import numpy as np

from qpsjax.estimation import cycles
from qpsjax.estimation.history import Blocks, slots_in, throughput
from qpsjax.estimation.instability import is_levelling_off, is_unstable
from qpsjax.estimation.rules import Sequential, Verdict
from qpsjax.model.traffic import Traffic


@dataclasses.dataclass(frozen=True)
class Saturating(Sequential):
    """Until the throughput, rather than the delay, has stopped changing by more than `atol`."""

    def _decide(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        count = len(blocks)
        if slots_in(blocks) < self.min_slots or not cycles.has_gone_round(self.cycle, blocks):
            return None
        late = np.array([throughput([block], traffic.ports) for block in blocks[count // 2 :]])
        change = late.mean() - throughput(blocks[count // 4 : count // 2], traffic.ports)
        if abs(change) + 2 * late.std(ddof=1) / math.sqrt(len(late)) > self.atol:
            return None
        status = "unstable" if is_unstable(blocks, traffic, self.cycle) else "converged"
        return Verdict(status, count // 2)

    def give_up(self, blocks: Blocks, traffic: Traffic, reason: str) -> Verdict:
        return Verdict("budget", len(blocks) // 2, settled=False, note=reason)


@dataclasses.dataclass(frozen=True)
class Probing(Sequential):
    """Only until the load shows itself stable or unstable, which needs no interval."""

    growth_tolerance: float = 0.0

    def _may_be_unstable(self, blocks: Blocks, traffic: Traffic) -> bool:
        """At any length: its `min_slots` only keeps a few overloaded VOQs from passing unseen."""
        return not self._is_proved_stable(traffic)

    def _decide(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        verdict = super()._decide(blocks, traffic)
        if (
            verdict
            or not self.trusted
            or slots_in(blocks) < 2 * max(self.min_slots, self._fewest_slots(blocks, traffic))
        ):
            return verdict
        if is_levelling_off(cycles.for_trends(blocks, self.cycle), traffic, self.growth_tolerance):
            return Verdict("converged", len(blocks) // 2, settled=False)
        return None
