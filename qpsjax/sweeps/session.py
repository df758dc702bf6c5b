"""What every kind of sweep sets up before its first point: devices, sizes and the directory."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from qpsjax.engine import sizing
from qpsjax.engine.devices import find_hardware
from qpsjax.estimation.rules import Sequential
from qpsjax.results import tables
from qpsjax.results.rows import as_rows
from qpsjax.storage.store import Store, open_store
from qpsjax.sweeps.digests import input_digests
from qpsjax.sweeps.planning import Plan
from qpsjax.sweeps.runner import Observer, Runner


@contextlib.contextmanager
def session(
    plan: Plan, observer: Observer, stored_rows: Callable[[Store], list[Any]]
) -> Iterator[Runner]:
    """Every refusal comes before the runner does. results.csv follows `stored_rows`."""
    settings, points = plan.settings, plan.points
    hardware = find_hardware(settings.platform, settings.devices)
    automatic = isinstance(points[0].rule, Sequential)
    sizes = {
        switch: sizing.batch_size(switch, point.traffic, settings.replicas, hardware, automatic)
        for switch, point in {point.switch: point for point in points}.items()
    }
    binding = plan.binding | {"seed": settings.seed, "replicas": settings.replicas}
    binding["estimator"] = settings.estimator if automatic else "plain"
    digests = {} if settings.out is None else input_digests(points)

    def as_csv(store: Store) -> str:
        rows = as_rows(stored_rows(store), points[0].tails)
        return tables.formatted(rows, "csv") if rows else ""

    with open_store(settings.out, binding, digests, as_csv) as store:
        runner = Runner(hardware, sizes, store, observer, settings.checkpoint_seconds)
        runner.verify_checkpoints(points)
        observer.started(hardware, store, len(points))
        try:
            yield runner
        finally:
            store.write_table()
