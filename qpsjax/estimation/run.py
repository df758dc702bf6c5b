"""One point's run: a simulation, its history and its stopping rule."""

import dataclasses
import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np

from qpsjax import limits
from qpsjax.cluster.peers import agreed
from qpsjax.engine import flows
from qpsjax.engine.chunks import STRIDE, OutOfRoom, advance, prepare
from qpsjax.engine.simulation import Simulation
from qpsjax.engine.tally import MAX_PIECE_SLOTS
from qpsjax.engine.totals import Totals, joined
from qpsjax.estimation import cycles
from qpsjax.estimation.history import Blocks, slots_in
from qpsjax.estimation.messages import with_controls
from qpsjax.estimation.replay import Replay
from qpsjax.estimation.rules import Sequential, Verdict
from qpsjax.estimation.summary import AnyRule, summarize
from qpsjax.model.traffic import Traffic

# Short enough to answer Ctrl-C and keep to a budget, long enough to hide copying the state.
_CHUNK_SECONDS = 1.0
# A run foresees its length from so many slots on. A long one is worth another compilation.
_FORESIGHT_SLOTS, _LONG_SLOTS = 2**15, 2**21


def will_be_long(rule: AnyRule, traffic: Traffic, replicas: int) -> bool:
    """Whether the traffic alone shows it."""
    if not isinstance(rule, Sequential):
        return False
    return rule.slots_for_rare_waiting(traffic) >= replicas * max(_LONG_SLOTS, 8 * rule.min_slots)


class Run:
    def __init__(
        self, simulation: Simulation, traffic: Traffic, rule: AnyRule, controlled: bool = False
    ) -> None:
        self._controls_messages = controlled and traffic.sizes is not None
        self.simulation, self.traffic, self._rule = simulation, traffic, rule
        self.blocks: list[Totals] = []
        self.partial: Totals | None = None  # the block under way
        self.seconds = 0.0
        self.verdict: Verdict | None = None
        # An accelerator takes little longer for many ports than for few, and a call costs it more.
        self._first_chunk = self._chunk_limit = (4 if simulation.hardware.is_cpu else 32) * STRIDE
        # A trace's slots cost as much as they are busy, so its chunks are paced in packets too.
        self._packet_limit = self._first_chunk

    @property
    def rule(self) -> AnyRule:
        """The stopping rule, with any cycle that the scheduler has shown so far."""
        if isinstance(rule := self._rule, Replay):
            return rule
        cycle = cycles.as_seen(rule.cycle, self.blocks, self.traffic.ports)
        return rule if cycle is rule.cycle else dataclasses.replace(rule, cycle=cycle)

    @property
    def slots(self) -> int:
        return slots_in(self.blocks) + (self.partial.slots if self.partial else 0)

    @property
    def _judged(self) -> Blocks:
        """The blocks, with any controls that are made on the host."""
        return with_controls(self.blocks, self.traffic) if self._controls_messages else self.blocks

    def prepare(self, points: int) -> list[Future]:
        """Begins to compile its first chunk, as one of so many points."""
        return prepare(self.simulation, points, self._next_piece())

    def _block_ends(self) -> np.ndarray:
        """The slots from now to the end of each block before the next decision."""
        return np.cumsum(self._rule.next_blocks(self.blocks, self.traffic)) - (
            self.partial.slots if self.partial else 0
        )

    @property
    def _longest_busy_piece(self) -> int:
        return flows.MAX_PIECE_SLOTS if self.simulation.switch.flows else MAX_PIECE_SLOTS

    def _next_piece(self) -> int:
        left = int(self._block_ends()[0])
        whole_strides = left - left % STRIDE
        on_cpu = self.simulation.hardware.is_cpu
        longest = max(self._longest_busy_piece, self._empty_slots_ahead())
        return min(left if on_cpu else whole_strides or left, self._next_chunk(), longest)

    def _next_chunk(self) -> int:
        """The most slots. It stops short of a burst in a trace, and then begins small again."""
        if (trace := self.traffic.trace) is None:
            return self._chunk_limit
        calm = trace.slots_until_more_than(self._packet_limit, self.slots)
        return min(self._chunk_limit, max(calm - calm % STRIDE, self._first_chunk))

    def _empty_slots_ahead(self) -> int:
        """Of a trace, in whole strides. They add to no sum, so a piece may have any number."""
        last = self.partial or (self.blocks[-1] if self.blocks else None)
        if self.traffic.trace is None or last is None or last.backlog.any():
            return 0
        return self.traffic.trace.slots_until_more_than(0, self.slots) // STRIDE * STRIDE

    def _closes(self, slots: int) -> list[bool]:
        """For as many pieces of this length as one chunk can take, whether each ends a block."""
        ends = self._block_ends().tolist()
        closes: list[bool] = []
        is_empty = slots > self._longest_busy_piece  # and so the next piece would not be
        affordable = 1 if is_empty else min(self._next_chunk(), MAX_PIECE_SLOTS) // slots
        for piece in range(1, min(affordable, self.simulation.most_pieces) + 1):
            if not ends or piece * slots > ends[0]:
                break
            closes.append(piece * slots == ends[0])
            ends = ends[closes[-1] :]
        return closes

    def _pace(self, pieces: list[Totals], seconds: float) -> None:
        """Sets the limits of the next chunk, from the time that these took."""
        slots, growth = slots_in(pieces), min(_CHUNK_SECONDS / max(seconds, 1e-6), 8)
        has_burst = False
        if trace := self.traffic.trace:
            has_burst = trace.slots_until_more_than(self._packet_limit, self.slots - slots) < slots
            if sent := sum(int(piece.departures.max()) for piece in pieces):
                self._packet_limit = int(sent * growth)
        if has_burst or 2 * slots > self._chunk_limit or seconds > _CHUNK_SECONDS:
            longest = limits.MAX_SLOTS if trace else MAX_PIECE_SLOTS
            self._chunk_limit = max(min(int(slots * growth), longest) // STRIDE, 1) * STRIDE

    def _record(self, pieces: list[Totals], closes: list[bool]) -> None:
        for piece, ends_block in zip(pieces, closes, strict=True):
            self.partial = joined(self.partial, piece) if self.partial else piece
            if ends_block:
                self.blocks, self.partial = self._rule.extended(self.blocks, self.partial), None
                self.verdict = self.rule.judge(self._judged, self.traffic)

    def turns_out_long(self) -> bool:
        """It looks only when the run has just doubled, whatever its chunks and interruptions."""
        slots, rule = self.slots, self.rule
        is_time = slots >= _FORESIGHT_SLOTS and slots.bit_count() == 1 and not self.partial
        if not is_time or not isinstance(rule, Sequential) or 4 * self.seconds > rule.max_seconds:
            return False
        return rule.slots_foreseen(self._judged) >= max(_LONG_SLOTS, 8 * slots)

    def _spend(self, seconds: float) -> None:
        self.seconds += seconds
        if self.verdict is not None or not (self.blocks or self.traffic.trace):
            return
        if self.seconds >= self.rule.max_seconds:
            self._give_up("max_seconds ran out")
        elif self.slots + self._block_ends()[-1] > limits.MAX_SLOTS:
            self._give_up("the slot clock ran out")

    def _give_up(self, reason: str) -> None:
        self.verdict = self.rule.give_up(self._judged, self.traffic, reason)

    def figures(self) -> dict[str, Any]:
        assert self.verdict is not None
        found = summarize(self._judged, self.verdict, self.rule, self.traffic)
        if isinstance(self.rule, Replay) and self.verdict.settled:
            found |= self.rule.figures(self.blocks, self.traffic, self.simulation.completion_log())
        return found | {
            "replicas": self.simulation.replicas,
            "seconds": round(self.seconds, 3),
            "compile_seconds": round(self.simulation.compile_seconds, 3),
            "device": self.simulation.hardware.name,
        }


def step(active: Sequence[Run]) -> None:
    """Advances the first run by a chunk, and with it those of its kind. They share the time."""
    first = active[0].simulation
    runs = [run for run in active if run.simulation.kind == first.kind][: first.most_points]
    waiting = [run.simulation for run in active if run not in runs]

    def clock() -> float:
        return time.perf_counter() - sum(run.simulation.compile_seconds for run in runs)

    slots, began = min(run._next_piece() for run in runs), clock()
    closes = np.array(list(zip(*(run._closes(slots) for run in runs), strict=False))).T
    try:
        chunks = advance([run.simulation for run in runs], slots, closes, waiting)
    except OutOfRoom as full:
        runs[0]._give_up(str(full))
        return
    for run, pieces, flags in zip(runs, chunks, closes, strict=True):
        run._record(pieces, flags[: len(pieces)])
    (seconds,) = agreed(clock() - began)
    for run, pieces in zip(runs, chunks, strict=True):
        run._pace(pieces, seconds)
        run._spend(seconds / len(runs))
