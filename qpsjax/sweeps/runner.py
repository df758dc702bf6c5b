"""Runs points to their end: skips finished ones, resumes and checkpoints the rest."""

import collections
import dataclasses
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

from qpsjax.engine.devices import Hardware, agreed
from qpsjax.engine.sizing import BatchSize
from qpsjax.estimation.run import Run, step
from qpsjax.model.switch import Switch
from qpsjax.storage import checkpoint
from qpsjax.storage.store import Store
from qpsjax.sweeps.points import Point


class Observer:
    """Hears how a sweep is going, and may stop it. This one does neither."""

    stop_requested = False

    def started(self, hardware: Hardware, store: Store, total: int) -> None:
        """The settings are accepted, and `total` rows will follow."""

    def advanced(self, columns: dict[str, Any], slots: int) -> None:
        """A point has run this many slots so far."""

    def finished(self) -> None:
        """One more row is ready."""


@dataclasses.dataclass
class Runner:
    hardware: Hardware
    sizes: dict[Switch, BatchSize]
    store: Store
    observer: Observer
    checkpoint_seconds: float

    def is_done(self, point: Point) -> bool:
        """A point that ran out of time is done only until it is given more."""
        stored = self.store.points.get(point.key)
        if stored is None:
            return False
        return stored["ran_out_at"] is None or stored["ran_out_at"] >= point.rule.max_seconds

    def verify_checkpoints(self, points: Sequence[Point]) -> None:
        for point in points:
            path = None if self.is_done(point) else self.store.checkpoint(point.key)
            if path and path.exists():
                checkpoint.read(path)

    def run(self, points: Sequence[Point], on_finish: Callable[[], None] = lambda: None) -> None:
        """Leaves each point's figures in the store."""
        groups: dict[Switch, collections.deque[Point]] = collections.defaultdict(collections.deque)
        for point in points:
            if self.is_done(point):
                on_finish()
            else:
                groups[point.switch].append(point)
        for switch, group in groups.items():
            self._run_group(group, self.sizes[switch], on_finish)

    def _start(self, point: Point, replicas: int) -> Run:
        path = self.store.checkpoint(point.key)
        start = functools.partial(point.start, self.hardware, self.store.estimator == "controlled")
        return (
            checkpoint.load(path, point.switch, start)
            if path and path.exists()
            else start(replicas)
        )

    def _save(self, point: Point, run: Run) -> None:
        if path := self.store.checkpoint(point.key):
            checkpoint.save(path, run)

    def _finish(self, point: Point, run: Run) -> None:
        figures = run.figures()
        ran_out = figures["status"] == "budget" and run.seconds >= point.rule.max_seconds
        if ran_out:
            self._save(point, run)
        errors = figures.pop("errors", {})
        figures |= point.columns | {"seed": point.seed, "confidence": point.rule.confidence}
        limit = point.rule.max_seconds if ran_out else None
        record = {"figures": figures, "ran_out_at": limit, **errors}
        self.store.finish(point.key, record, keep_checkpoint=ran_out)

    def _run_group(
        self, waiting: collections.deque[Point], size: BatchSize, on_finish: Callable[[], None]
    ) -> None:
        """Runs points of one compiled shape several at a time, each new one as another ends."""
        active: dict[Point, Run] = {}
        last_saved = time.monotonic()
        while waiting or active:
            while waiting and len(active) < size.points:
                point = waiting.popleft()
                active[point] = self._start(point, size.replicas)
            # A checkpoint from other hardware may have another replica count; it takes its turn.
            first_point, first = next(iter(active.items()))
            step([r for r in active.values() if r.simulation.replicas == first.simulation.replicas])
            self.observer.advanced(first_point.columns, first.slots)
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
