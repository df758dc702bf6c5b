"""One point's run: a simulation, its history and its stopping rule."""

import time
from collections.abc import Sequence
from typing import Any

from qpsjax import limits
from qpsjax.engine.devices import agreed
from qpsjax.engine.simulation import OutOfRoom, Simulation, advance
from qpsjax.engine.tally import MAX_CHUNK_SLOTS
from qpsjax.engine.totals import Totals, joined
from qpsjax.estimation.history import slots_in
from qpsjax.estimation.rules import FIRST_BLOCK_SLOTS, Rule, Verdict
from qpsjax.estimation.summary import summarize
from qpsjax.model.traffic import Traffic

# Short enough to answer Ctrl-C and keep to a budget, long enough to hide copying the state.
_CHUNK_SECONDS = 1.0


class Run:
    def __init__(self, simulation: Simulation, traffic: Traffic, rule: Rule) -> None:
        self.simulation, self.traffic, self.rule = simulation, traffic, rule
        self.blocks: list[Totals] = []
        self.partial: Totals | None = None  # the block under way
        self.seconds = 0.0
        self.verdict: Verdict | None = None
        self._chunk_limit = FIRST_BLOCK_SLOTS

    @property
    def slots(self) -> int:
        return slots_in(self.blocks) + (self.partial.slots if self.partial else 0)

    def _next_chunk(self) -> int:
        left = slots_in(self.blocks) + self.rule.next_block(self.blocks) - self.slots
        whole_strides = left - left % FIRST_BLOCK_SLOTS
        on_cpu = self.simulation.hardware.is_cpu
        return min(left if on_cpu else whole_strides or left, self._chunk_limit)

    def _pace(self, slots: int, seconds: float) -> None:
        if slots == self._chunk_limit or seconds > _CHUNK_SECONDS:
            affordable = int(slots * min(_CHUNK_SECONDS / max(seconds, 1e-6), 8))
            strides = max(min(affordable, MAX_CHUNK_SLOTS) // FIRST_BLOCK_SLOTS, 1)
            self._chunk_limit = strides * FIRST_BLOCK_SLOTS

    def _record(self, chunk: Totals) -> None:
        self.partial = joined(self.partial, chunk) if self.partial else chunk
        if self.partial.slots == self.rule.next_block(self.blocks):
            self.blocks, self.partial = self.rule.extended(self.blocks, self.partial), None
            self.verdict = self.rule.judge(self.blocks, self.traffic)
        if self.verdict is not None or not self.blocks:
            return
        if self.seconds >= self.rule.max_seconds:
            self._give_up("max_seconds ran out")
        elif slots_in(self.blocks) + self.rule.next_block(self.blocks) > limits.MAX_SLOTS:
            self._give_up("the slot clock ran out")

    def _give_up(self, reason: str) -> None:
        self.verdict = self.rule.give_up(self.blocks, reason)

    def figures(self) -> dict[str, Any]:
        assert self.verdict is not None
        return summarize(self.blocks, self.verdict, self.rule, self.traffic.ports) | {
            "replicas": self.simulation.replicas,
            "seconds": round(self.seconds, 3),
            "compile_seconds": round(self.simulation.compile_seconds, 3),
            "device": self.simulation.hardware.name,
        }


def step(runs: Sequence[Run]) -> None:
    """Advances unfinished runs of one compiled shape by a chunk. They share its time equally."""

    def clock() -> float:
        return time.perf_counter() - sum(run.simulation.compile_seconds for run in runs)

    slots, began = min(run._next_chunk() for run in runs), clock()
    try:
        chunks = advance([run.simulation for run in runs], slots)
    except OutOfRoom as full:
        next(run for run in runs if run.simulation is full.simulation)._give_up(str(full))
        return
    (seconds,) = agreed(clock() - began)
    for run, chunk in zip(runs, chunks, strict=True):
        run.seconds += seconds / len(runs)
        run._pace(slots, seconds)
        run._record(chunk)
