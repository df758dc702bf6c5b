"""Runs points to their end: skips finished ones, resumes and checkpoints the rest."""

import collections
import concurrent.futures
import dataclasses
import functools
import math
import time
from collections.abc import Callable, Sequence

from qpsjax.cluster import peers, shares
from qpsjax.cluster.peers import agreed, wait_for_all
from qpsjax.engine.chunks import OUT_OF_MEMORY
from qpsjax.engine.devices import Hardware
from qpsjax.engine.sizing import BatchSize, shortage, with_buffers
from qpsjax.errors import InputError
from qpsjax.estimation import intervals
from qpsjax.estimation.foresight import will_be_long
from qpsjax.estimation.run import Run, step
from qpsjax.lowering.compiler import MOST_AT_ONCE
from qpsjax.model.switch import Switch
from qpsjax.storage import checkpoint
from qpsjax.storage.store import Store
from qpsjax.sweeps import refining
from qpsjax.sweeps.observers import Observer
from qpsjax.sweeps.points import Point


@dataclasses.dataclass
class Runner:
    """Runs the points of one sweep on its hardware, and stores their figures."""

    hardware: Hardware
    sizes: dict[Switch, BatchSize]
    store: Store
    observer: Observer
    checkpoint_seconds: float
    _prepared: dict[str, Run] = dataclasses.field(default_factory=dict)  # by their points' keys

    def is_done(self, point: Point) -> bool:
        """Whether a point is stored as precisely as it is asked for, or as its budget allows."""
        stored = self.store.points.get(point.key)
        if stored is None:
            return False
        if refining.satisfies(stored, point):
            return True
        if not (last := refining.last_run(stored)) or refining.may_converge_now(stored, point):
            return False
        has_more_time = point.rule.max_seconds > (last["ran_out_at"] or math.inf)
        # What is free on a host varies a little from run to run.
        return not has_more_time and self.hardware.memory < 1.5 * last.get("outgrew", math.inf)

    def verify_checkpoints(self, points: Sequence[Point]) -> None:
        """Refuses a checkpoint that is damaged or too large, before any work."""
        for point in points:
            path = None if self.is_done(point) else self.store.checkpoint(point.key)
            if path and path.exists():
                replicas, capacity = checkpoint.verified_sizes(path, point.switch)
                switch = point.switch._replace(capacity=capacity)
                table = switch.tabulate(point.traffic)
                if lack := shortage(switch, table, replicas, self.hardware):
                    raise InputError(
                        f"out: the checkpoint {path} is too large for this machine: {lack}. "
                        "Resume it on a larger one, or delete it to run that point afresh"
                    )
        wait_for_all()

    def run(self, points: Sequence[Point], on_finish: Callable[[], None] = lambda: None) -> None:
        """Runs these points, and leaves their figures in the store."""
        groups: dict[Switch, collections.deque[Point]] = collections.defaultdict(collections.deque)
        for point in points:
            if self.is_done(point):
                # Earlier releases stored no parameters, and a `Parametric`'s label omits them.
                self.store.points[point.key].setdefault("parameters", point.parameters)
                self._forget_shortfall(point)
                on_finish()
            else:
                groups[point.program].append(point)
        queue = list(groups.values())
        for place, group in enumerate(queue):
            self.prepare(queue[place:])
            self._run_group(group, self.sizes[group[0].program], on_finish)

    def prepare(self, groups: Sequence[Sequence[Point]]) -> None:
        """Compiles for the first few of these groups of points, side by side, and waits for all.

        Compiling beside a run would count in its `seconds` and use its budget: it takes the cores,
        and XLA holds back all other work on a GPU while it times candidate kernels there.
        """
        # Processes must compile in one order.
        if peers.count() > 1 or groups[0][0].key in self._prepared:
            return
        runs, compiling = [], []
        for group in groups[: min(shares.cores(), MOST_AT_ONCE)]:
            point, path = group[0], self.store.checkpoint(group[0].key)
            if point.key in self._prepared or self.is_done(point) or (path and path.exists()):
                continue
            size = self.sizes[point.program]
            self._prepared[point.key] = run = self._start(point, size)
            compiling += run.prepare(min(len(group), size.points))
            runs.append(run)
        if runs:
            with runs[0].simulation.compiling():
                intervals.special()  # a slow import, in time that would be spent waiting
                concurrent.futures.wait(compiling)

    def _afresh(self, point: Point, replicas: int, capacity: int | None = None) -> Run:
        if capacity is None:
            capacity = with_buffers(point.switch, replicas, self.sizes[point.program].peak).capacity
        return point.start(self.hardware, self.store.estimator == "controlled", replicas, capacity)

    def _start(self, point: Point, size: BatchSize) -> Run:
        if run := self._prepared.pop(point.key, None):
            return run
        path = self.store.checkpoint(point.key)
        if path and path.exists():
            return checkpoint.load(path, point.switch, functools.partial(self._afresh, point))
        may_widen = size.if_long > size.replicas
        is_wide = may_widen and will_be_long(point.rule, point.traffic, size.replicas)
        return self._afresh(point, size.if_long if is_wide else size.replicas)

    def _widened(self, point: Point, run: Run, size: BatchSize) -> Run:
        """A run that turns out long begins again, with enough replicas to fill a CPU's vectors."""
        if run.simulation.replicas >= size.if_long or not run.turns_out_long():
            return run
        wide = self._afresh(point, size.if_long)
        wide.seconds, wide.simulation.compile_seconds = run.seconds, run.simulation.compile_seconds
        return wide

    def _save(self, point: Point, run: Run) -> None:
        if run.slots and (path := self.store.checkpoint(point.key)):
            checkpoint.save(path, run)

    def _forget_shortfall(self, point: Point) -> None:
        stored = self.store.points[point.key]
        if "fell_short" in stored and refining.satisfies(stored, point):
            self.store.finish(point.key, refining.without_shortfall(stored), keep_checkpoint=True)

    def _finish(self, point: Point, run: Run) -> None:
        stored = self.store.points.get(point.key)
        if stored and refining.may_converge_now(stored, point):
            run.judge_again()
        figures = run.figures()
        ran_out = figures["status"] == "budget" and run.seconds >= point.rule.max_seconds
        outgrew = {"outgrew": self.hardware.memory} if OUT_OF_MEMORY in figures["note"] else {}
        if ran_out or outgrew:
            self._save(point, run)
        details = figures.pop("details")
        figures |= point.columns | {"seed": point.seed, "confidence": point.rule.confidence}
        limit = point.rule.max_seconds if ran_out else None
        record = {"figures": figures, "ran_out_at": limit, **outgrew, **details}
        record = refining.to_store(record | {"goal": refining.goal_of(point.rule)}, stored)
        record["parameters"] = point.parameters
        self.store.finish(point.key, record, keep_checkpoint=bool(ran_out or outgrew))

    def _run_group(
        self, waiting: collections.deque[Point], size: BatchSize, on_finish: Callable[[], None]
    ) -> None:
        """Runs points of one compiled shape several at a time, each new one as another ends."""
        active: dict[Point, Run] = {}
        last_saved = time.monotonic()
        while waiting or active:
            while waiting and len(active) < size.points:
                point = waiting.popleft()
                active[point] = self._start(point, size)
            active = {point: self._widened(point, run, size) for point, run in active.items()}
            step(list(active.values()))
            first = next(iter(active))
            self.observer.advanced(first.columns | {"seed": first.seed}, active[first].slots)
            for point in [point for point, run in active.items() if run.verdict]:
                self._finish(point, active.pop(point))
                on_finish()
            self.store.refresh_table()
            due = time.monotonic() - last_saved >= self.checkpoint_seconds
            stop, save = agreed(self.observer.stop_requested, due)
            if stop or save:
                for point, run in active.items():
                    self._save(point, run)
                last_saved = time.monotonic()
            if stop:
                raise KeyboardInterrupt
