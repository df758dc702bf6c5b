"""One point's run: a simulation, its history and its stopping rule."""

import dataclasses
import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np

from qpsjax import limits
from qpsjax.cluster.peers import agreed
from qpsjax.engine.chunks import STRIDE, OutOfRoom, advance, prepare
from qpsjax.engine.meter import MAX_SEGMENT_SLOTS
from qpsjax.engine.simulation import Simulation
from qpsjax.engine.totals import Blocks, Totals, slots_in
from qpsjax.estimation import cycles
from qpsjax.estimation.quantity import with_derived
from qpsjax.estimation.rules import Rule, Verdict
from qpsjax.estimation.sequential import MIN_BLOCKS, Sequential
from qpsjax.estimation.summary import summarize
from qpsjax.model.traffic import Traffic

# Short enough to answer Ctrl-C and keep to a budget, long enough to hide copying the state.
_CHUNK_SECONDS = 1.0
# A run foresees its length from so many slots on. A long one is worth another compilation.
_FORESIGHT_SLOTS, LONG_SLOTS = 2**15, 2**21


class Run:
    """One point on its way to a verdict."""

    def __init__(self, simulation: Simulation, traffic: Traffic, rule: Rule) -> None:
        switch, self.simulation, self.traffic = simulation.switch, simulation, traffic
        is_bounded = switch.fabric.buffer is not None
        self._rule = dataclasses.replace(rule, quantities=switch.meters, is_bounded=is_bounded)
        self.blocks: list[Totals] = []
        self.partial: Totals | None = None  # the block under way
        self.seconds = 0.0
        self.verdict: Verdict | None = None
        # An accelerator takes little longer for many ports than for few, and a call costs it more.
        self._first_chunk = self._chunk_limit = (4 if simulation.hardware.is_cpu else 32) * STRIDE
        # A trace's slots cost as much as they are busy, so its chunks are paced in packets too.
        self._packet_limit = self._first_chunk

    @property
    def rule(self) -> Rule:
        """The stopping rule, with any cycle that the scheduler has shown so far."""
        cycle = cycles.as_seen(self._rule.cycle, self.blocks, self.traffic.ports)
        return (
            self._rule
            if cycle is self._rule.cycle
            else dataclasses.replace(self._rule, cycle=cycle)
        )

    @property
    def current(self) -> "Run":
        """The run to advance next: itself, or a check that it waits for."""
        return self

    def after_check(self, seconds: float, compile_seconds: float) -> None:
        """Tells it that its check has made a chunk, and what that took."""

    def progress_of_checks(self) -> dict[str, Any]:
        """What a checkpoint must hold beside the switches and the blocks."""
        return {}

    def resume_checks(self, progress: dict[str, Any]) -> None:
        """Goes on from that."""

    @property
    def slots(self) -> int:
        """The slots run so far."""
        return slots_in(self.blocks) + (self.partial.slots if self.partial else 0)

    @property
    def _evidence(self) -> tuple[Blocks, Traffic]:
        """What a rule judges: the blocks with their derived sums, and the traffic as observed."""
        traffic, quantities = self.traffic, self._rule.quantities
        for quantity in quantities:
            traffic = quantity.observed(self.blocks, traffic)
        return with_derived(self.blocks, quantities, traffic), traffic

    def prepare(self, points: int) -> list[Future]:
        """Begins to compile its first chunk, as one of so many points."""
        return prepare(self.simulation, points, self._next_segment())

    def _block_ends(self) -> np.ndarray:
        """The slots from now to the end of each block before the next decision."""
        return np.cumsum(self._rule.next_blocks(self.blocks, self.traffic)) - (
            self.partial.slots if self.partial else 0
        )

    @property
    def _longest_busy_segment(self) -> int:
        return min(meter.longest_segment for meter in self.simulation.switch.meters)

    def _next_segment(self) -> int:
        left = int(self._block_ends()[0])
        whole_strides = left - left % STRIDE
        on_cpu = self.simulation.hardware.is_cpu
        longest, empty = self._longest_busy_segment, self._empty_slots_ahead()
        # Each chunk copies the state, so a shorter gap does not get a chunk to itself.
        longest = empty if empty > longest * self.simulation.most_segments else longest
        return min(left if on_cpu else whole_strides or left, self._next_chunk(), longest)

    def _next_chunk(self) -> int:
        """The most slots in a chunk. It stops short of a trace's burst, and then starts small."""
        if (trace := self.traffic.trace) is None:
            return self._chunk_limit
        calm = trace.slots_until_more_than(self._packet_limit, self.slots)
        return min(self._chunk_limit, max(calm - calm % STRIDE, self._first_chunk))

    def _empty_slots_ahead(self) -> int:
        """A trace's next idle slots, in whole strides. They add to no sum, so none overflows."""
        last = self.partial or (self.blocks[-1] if self.blocks else None)
        if self.traffic.trace is None or last is None or last["backlog"].any():
            return 0
        if any(meter.counts_idle_slots for meter in self.simulation.switch.meters):
            return 0
        return self.traffic.trace.slots_until_more_than(0, self.slots) // STRIDE * STRIDE

    def _ends_block(self, slots: int) -> list[bool]:
        """For as many segments of this length as one chunk can take, whether each ends a block."""
        ends = self._block_ends().tolist()
        ends_block: list[bool] = []
        is_empty = slots > self._longest_busy_segment  # and so the next segment would not be
        affordable = 1 if is_empty else self._next_chunk() // slots
        for segment in range(1, min(affordable, self.simulation.most_segments) + 1):
            if not ends or segment * slots > ends[0]:
                break
            ends_block.append(segment * slots == ends[0])
            ends = ends[ends_block[-1] :]
        return ends_block

    def _pace(self, segments: list[Totals], seconds: float) -> None:
        """Sets the limits of the next chunk, from the time that these took."""
        slots, growth = slots_in(segments), min(_CHUNK_SECONDS / max(seconds, 1e-6), 8)
        has_burst = False
        if trace := self.traffic.trace:
            has_burst = trace.slots_until_more_than(self._packet_limit, self.slots - slots) < slots
            if sent := sum(int(segment["departures"].max()) for segment in segments):
                self._packet_limit = int(sent * growth)
        if has_burst or 2 * slots > self._chunk_limit or seconds > _CHUNK_SECONDS:
            longest = limits.MAX_SLOTS if trace else MAX_SEGMENT_SLOTS
            limit = min(int(slots * growth), longest)
            least = 1 if self.simulation.hardware.is_cpu else STRIDE
            self._chunk_limit = limit - limit % STRIDE or max(limit, least)

    def _record(self, segments: list[Totals], ends_block: list[bool]) -> None:
        for segment, is_last in zip(segments, ends_block, strict=True):
            self.partial = self.partial.then(segment) if self.partial else segment
            if is_last:
                is_time_to_judge = len(self._rule.next_blocks(self.blocks, self.traffic)) == 1
                self.blocks, self.partial = self._rule.extended(self.blocks, self.partial), None
                if is_time_to_judge:
                    self._look()

    def _look(self) -> None:
        self.verdict = self.rule.judge(*self._evidence)

    def turns_out_long(self) -> bool:
        """Whether it is worth more replicas. It looks only when the run has just doubled."""
        slots, rule = self.slots, self.rule
        is_time = slots >= _FORESIGHT_SLOTS and len(self.blocks) == MIN_BLOCKS and not self.partial
        is_time &= rule.may_add_replicas
        if not is_time or not isinstance(rule, Sequential) or 4 * self.seconds > rule.max_seconds:
            return False
        return rule.slots_foreseen(*self._evidence) >= max(LONG_SLOTS, 8 * slots)

    def _spend(self, seconds: float) -> None:
        self.seconds += seconds
        # A short first block is always finished, so that the row has some figures.
        may_end = self.blocks or self.traffic.trace or self.traffic.period > 1
        if self.verdict is not None or not may_end:
            return
        if self.seconds >= self.rule.max_seconds:
            self._give_up("max_seconds ran out")
        elif self.slots + self._block_ends()[-1] > limits.MAX_SLOTS:
            self._give_up("the slot clock ran out")

    def judge_again(self) -> None:
        """Lets a rule that has changed replace a verdict of `budget`, if it has a better one."""

    def _give_up(self, reason: str) -> None:
        self.verdict = self.rule.give_up(*self._evidence, reason)

    def figures(self) -> dict[str, Any]:
        """The columns of its row, and the `details` to store beside them."""
        assert self.verdict is not None
        (blocks, traffic), has_log = self._evidence, self.traffic.trace and self.verdict.settled
        log = self.simulation.completion_log() if has_log else None
        return summarize(self.rule.sample(blocks, self.verdict, traffic, log)) | self._costs

    @property
    def _costs(self) -> dict[str, Any]:
        return {
            "replicas": self.simulation.replicas,
            "seconds": round(self.seconds, 3),
            "compile_seconds": round(self.simulation.compile_seconds, 3),
            "device": self.simulation.hardware.name,
        }


def _advance(runs: Sequence[Run], waiting: Sequence[Simulation]) -> float:
    """Advances runs of one kind by a chunk, and gives each one's share of the seconds."""

    def clock() -> float:
        return time.perf_counter() - sum(run.simulation.compile_seconds for run in runs)

    slots, began = min(run._next_segment() for run in runs), clock()
    ends_block = np.array(list(zip(*(run._ends_block(slots) for run in runs), strict=False))).T
    try:
        chunks = advance([run.simulation for run in runs], slots, ends_block, waiting)
    except OutOfRoom as full:
        runs[0]._give_up(str(full))
        return 0
    for run, segments, flags in zip(runs, chunks, ends_block, strict=True):
        run._record(segments, flags[: len(segments)])
    (seconds,) = agreed(clock() - began)
    for run, segments in zip(runs, chunks, strict=True):
        run._pace(segments, seconds)
        run._spend(seconds / len(runs))
    return seconds / len(runs)


def step(active: Sequence[Run]) -> None:
    """Advances the first run or its check by a chunk, and with it those of its kind."""
    # A run that was resumed may have ended at once.
    if not (currents := {run: run.current for run in active if not run.verdict}):
        return
    candidates = list(dict.fromkeys(currents.values()))
    first = candidates[0].simulation
    runs = [run for run in candidates if run.simulation.kind == first.kind][: first.most_points]
    waiting = [run.simulation for run in dict.fromkeys([*active, *candidates]) if run not in runs]
    compiled_before = {run: run.simulation.compile_seconds for run in runs}
    seconds = _advance(runs, waiting)
    for run, check in currents.items():
        if check is not run and check in runs:
            run.after_check(seconds, check.simulation.compile_seconds - compiled_before[check])
