"""The stopping rule of a drain: demands in batches, until their means are precise.

Each demand is one independent sample. The rule looks at fixed counts of them, and leaves out any
that a batch has beyond. So a row does not depend on the size of a batch, or on the device.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import ClassVar

import numpy as np

from qpsjax import limits
from qpsjax.engine.chunks import STRIDE
from qpsjax.engine.meter import Sums
from qpsjax.engine.programs import Individuals
from qpsjax.engine.simulation import Simulation
from qpsjax.engine.totals import Blocks, Totals
from qpsjax.estimation import intervals, outcomes
from qpsjax.estimation.intervals import MIN_UNITS, Interval
from qpsjax.estimation.quantity import Figures
from qpsjax.estimation.rules import Rule, Verdict
from qpsjax.estimation.run import Run
from qpsjax.estimation.summary import columns_of
from qpsjax.metrics import MAKESPAN, RATIO, SHARE, Metric
from qpsjax.model.traffic import Traffic

_AFFORDABLE_VOQS = 2**23  # that the decisions of all demands look at, in about a tenth of a second
_VOQS_IN_FIRST_CHUNK = 2**22  # A planner's decision for a large switch may take a tenth of one.
_NO_MAKESPAN = "so there is no makespan, and delivered_share is what had been sent by then"


def _rows(sums: Sums, chosen: slice | np.ndarray) -> Sums:
    return {name: values[chosen] for name, values in sums.items()}


def _by_demand(sums: Sums, metric: Metric) -> np.ndarray:
    """Each demand's value of a metric.

    A random demand may happen to be empty. It is then through at once, and meets its bound.
    """
    if metric is MAKESPAN:
        return sums["clock"].astype(float)
    if metric is RATIO:
        return np.maximum(sums["clock"], 1) / np.maximum(sums["lower_bound"], 1)
    return 1 - sums["left"] / np.maximum(sums["packets"], 1)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Draining(Rule):
    """The rule for a drain. Its one block has a row for each demand, and counts steps as slots."""

    stops_by_itself: ClassVar[bool] = True

    rtol: float | None  # None for exactly `least` demands
    least: int
    has_window: bool
    batch: int = 0
    ports: int = 0
    is_exact: bool = False  # Nothing is left to chance, so one demand says all.

    @property
    def most(self) -> int:
        """The demands beyond which none is needed."""
        return self.least if self.rtol is None else 1 if self.is_exact else limits.MAX_REPLICAS

    @property
    def awaited(self) -> tuple[Metric, ...]:
        """The metrics that must reach `rtol`."""
        return (SHARE,) if self.has_window else (MAKESPAN, RATIO)

    def allowed(self, metric: Metric, scale: float) -> float:
        """The half-width that will do for a metric of this size. At 0, any will."""
        return self.rtol * scale if self.rtol and scale else math.inf

    def next_blocks(self, blocks: Blocks, traffic: Traffic) -> list[int]:
        """As many steps as the longest demand took; if that is too few, then half as many again."""
        steps = 0
        if blocks:
            decisions, is_running = blocks[0]["decisions"], blocks[0]["is_running"] > 0
            steps = int(decisions[is_running].max() // 2 if is_running.any() else decisions.max())
        return [max(steps + -steps % STRIDE, STRIDE)]

    def extended(self, blocks: Blocks, block: Totals) -> list[Totals]:
        new = _rows(dict(block.sums), block["number"] < self.most)
        if not blocks:
            return [Totals(block.slots, new, block.merges)]
        first, sums = new["number"][0], dict(blocks[0].sums)
        if first < len(sums["number"]):  # the same batch has gone on
            so_far = Totals(0, _rows(sums, np.s_[first:]), block.merges)
            new = dict(so_far.then(Totals(0, new)).sums)
        joined = {name: np.concatenate([sums[name][:first], new[name]]) for name in new}
        return [Totals(blocks[0].slots + block.slots, joined, block.merges)]

    def _job(self, sums: Sums) -> outcomes.Job:
        decisions = max(float(sums["decisions"].mean()), 1)
        return outcomes.Job(decisions, _AFFORDABLE_VOQS / (decisions * self.ports**2))

    def estimate(self, sums: Sums, metric: Metric) -> Interval:
        """The mean of a metric over these demands."""
        values = _by_demand(sums, metric)
        mean = float(values.mean())
        found = outcomes.interval(metric, mean, values, self._job(sums), self.confidence)
        found = Interval(mean, mean, mean) if self.is_exact else found
        return (
            found._replace(high=min(found.high, 1.0)) if metric is SHARE and found.high else found
        )

    def _looks(self, done: int) -> Iterator[int]:
        """The counts at which to look that the latest batch has reached."""
        count = min(self.least, self.most)
        while count <= done:
            if count > done - self.batch:
                yield count
            count += max(count // 8 // MIN_UNITS, 1) * MIN_UNITS

    def _is_enough(self, sums: Sums) -> bool:
        if sums["left"].any() and not self.has_window:
            return False
        if self.rtol is None:
            return True
        if len(sums["number"]) < min(self._job(sums).affordable, outcomes.MANY_REPLICAS, self.most):
            return False
        found = ((metric, self.estimate(sums, metric)) for metric in self.awaited)
        return all(mean.half_width <= self.allowed(metric, mean.value) for metric, mean in found)

    def _enough(self, sums: Sums) -> Sums | None:
        """The first demands that give the answer, if some do."""
        firsts = (_rows(sums, np.s_[:count]) for count in self._looks(len(sums["number"])))
        return next(filter(self._is_enough, firsts), None)

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        if (sums := dict(blocks[0].sums))["is_running"].any():
            return None
        if self._enough(sums):
            return Verdict("fixed" if self.rtol is None else "converged", 0)
        if not self.has_window and (is_unfinished := sums["left"] > 0).any():
            is_late = (sums["clock"][is_unfinished] == limits.MAX_SLOTS).all()
            reason = "the slot clock ran out" if is_late else "the scheduler had stopped sending"
            count = f"{is_unfinished.sum()} of {len(is_unfinished)} demands"
            return Verdict("budget", 0, False, f"{reason} with {count} unfinished, {_NO_MAKESPAN}")
        if len(sums["number"]) >= self.most:
            return self.give_up(blocks, traffic, f"{self.most:,} demands were too few")
        return None

    def _whole_batches(self, sums: Sums) -> Sums:
        """Without the batch that is under way, whose quickest demands would be no fair sample."""
        if not sums["is_running"].any():
            return sums
        return _rows(sums, np.s_[: (len(sums["number"]) - 1) // self.batch * self.batch])

    def give_up(self, blocks: Blocks, traffic: Traffic, reason: str) -> Verdict:
        if blocks:
            sums = dict(blocks[0].sums)
            count = len((whole := self._whole_batches(sums))["number"])
            # A demand that has taken far longer than those before it might never have finished.
            if count and sums["decisions"].max() <= 2 * whole["decisions"].max():
                if self.rtol and count >= self.least and self._is_enough(whole):
                    return Verdict("converged", 0)
                return Verdict("budget", 0, note=f"{reason}; the figures are of {count} demands")
        return Verdict("budget", 0, False, f"{reason} with demands unfinished, {_NO_MAKESPAN}")

    def figures(self, blocks: Blocks, verdict: Verdict) -> Figures:
        """The columns of a row, and as `details` each demand's part in the errors of its means."""
        found: Figures = {"status": verdict.status, "note": verdict.note, "details": {}}
        if not blocks:
            return found | {"replicas": 0}
        sums = dict(blocks[0].sums)
        if verdict.settled:
            whole = self._whole_batches(sums)
            sums = (verdict.status != "budget" and self._enough(whole)) or whole
        found |= {"replicas": len(sums["number"]), "lower_bound": float(sums["lower_bound"].mean())}
        if not verdict.settled:
            return found | {SHARE.name: self.estimate(sums, SHARE).value}
        metrics = [MAKESPAN, RATIO] * (not sums["left"].any()) + [SHARE] * self.has_window
        for metric in metrics:
            found |= columns_of(metric, estimate := self.estimate(sums, metric))
            values = _by_demand(sums, metric)
            if len(errors := (values - estimate.value) / len(values)) > 1 and not self.is_exact:
                # What the interval adds to Student's is not noise that a baseline could share.
                extra = estimate.half_width - float(intervals.half_width(errors, self.confidence))
                stored = {"error_shares": errors.tolist(), "allowance": max(extra, 0.0)}
                found["details"][metric.stored_as] = stored
        return found | {"configurations": float(sums["configurations"].mean())}


class DrainRun(Run):
    """A run whose switches start again with the next demands, once all have ended."""

    def __init__(
        self,
        simulation: Simulation,
        traffic: Traffic,
        rule: Draining,
        batch_from: Callable[[int], Individuals],
    ) -> None:
        super().__init__(simulation, traffic, rule)
        self._draining, self._batch_from = rule, batch_from
        if simulation.hardware.is_cpu:
            steps = _VOQS_IN_FIRST_CHUNK // (simulation.replicas * traffic.ports**2)
            self._chunk_limit = min(max(steps, 1), self._chunk_limit)

    def _record(self, segments: list[Totals], ends_block: list[bool]) -> None:
        super()._record(segments, ends_block)
        if any(ends_block):
            self._start_next_batch_if_due()

    def _start_next_batch_if_due(self) -> None:
        if not self.verdict and not self.blocks[0]["is_running"].any():
            self.simulation.restart(self._batch_from(len(self.blocks[0]["number"])))

    def _spend(self, seconds: float) -> None:
        if self.partial and self.seconds + seconds >= self.rule.max_seconds:
            # A block may end anywhere, and the row should say how far the demands have come.
            self.blocks, self.partial = self._rule.extended(self.blocks, self.partial), None
            self.verdict = self._rule.judge(self.blocks, self.traffic)
            self._start_next_batch_if_due()
        super()._spend(seconds)

    def figures(self) -> Figures:
        assert self.verdict is not None
        figures = self._costs | self._draining.figures(self.blocks, self.verdict)
        figures["details"]["is_planner"] = self.simulation.switch.scheduler_holds
        return figures
