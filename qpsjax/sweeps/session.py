"""What every kind of sweep sets up before its first point: devices, sizes and the directory."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from qpsjax.cluster import peers
from qpsjax.engine import sizing
from qpsjax.engine.devices import Hardware, find_hardware
from qpsjax.estimation.rules import Sequential
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.switch import Switch
from qpsjax.results import tables
from qpsjax.results.rows import as_rows
from qpsjax.storage.store import Store, open_store
from qpsjax.sweeps import digests
from qpsjax.sweeps.observers import Observer
from qpsjax.sweeps.planning import Plan
from qpsjax.sweeps.runner import Runner


def _sizes(plan: Plan, hardware: Hardware, automatic: bool) -> dict[Switch, sizing.BatchSize]:
    return {
        switch: sizing.batch_size(
            switch, point.traffic, plan.settings.replicas, hardware, automatic
        )
        for switch, point in {point.switch: point for point in plan.points}.items()
    }


@contextlib.contextmanager
def session(
    plan: Plan, observer: Observer, stored_rows: Callable[[Store], list[Any]]
) -> Iterator[Runner]:
    """Every refusal comes before the runner does. results.csv follows `stored_rows`."""
    settings, points = plan.settings, plan.points
    automatic = isinstance(points[0].rule, Sequential)
    binding = plan.binding | {"seed": settings.seed, "replicas": settings.replicas}
    binding["estimator"] = settings.estimator if automatic else "plain"

    def as_csv(store: Store) -> str:
        rows = as_rows(stored_rows(store), points[0].tails)
        return tables.formatted(rows, "csv") if rows else ""

    with peers.together(), contextlib.closing(observer), standard_promotion():
        hardware = find_hardware(settings.platform, settings.devices)
        sizes = _sizes(plan, hardware, automatic)
        is_alone = peers.count() == 1
        inputs = {} if is_alone and settings.out is None else digests.input_digests(points)
        if not is_alone:
            peers.require_same(digests.versions() | binding | digests.of_plan(plan) | inputs)
        with open_store(settings.out, binding, inputs, as_csv) as store:
            runner = Runner(hardware, sizes, store, observer, settings.checkpoint_seconds)
            runner.verify_checkpoints(points)
            observer.started(hardware, store, len(points))
            try:
                yield runner
            finally:
                store.write_table()
