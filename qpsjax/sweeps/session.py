"""What every kind of sweep sets up before its first point: devices, sizes and the directory."""

import collections
import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

from qpsjax.cluster import peers
from qpsjax.engine import sizing
from qpsjax.engine.devices import Hardware, find_hardware
from qpsjax.estimation.foresight import peak_backlog
from qpsjax.lowering.compiler import LOG
from qpsjax.lowering.obstacles import advice
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.switch import Switch
from qpsjax.results import messages, tables
from qpsjax.results.columns import as_rows
from qpsjax.results.rows import flow_rows, parts, size_rows
from qpsjax.storage.store import Store, open_store
from qpsjax.sweeps import digests, own_code, same_code
from qpsjax.sweeps.observers import Observer
from qpsjax.sweeps.planning import Plan
from qpsjax.sweeps.points import Point
from qpsjax.sweeps.runner import Runner


def _sizes(plan: Plan, hardware: Hardware, automatic: bool) -> dict[Switch, sizing.BatchSize]:
    peaks: dict[Switch, float] = collections.defaultdict(float)
    for point in plan.points:
        peak = peak_backlog(point.rule, point.traffic, point.fabric)
        peaks[point.program] = max(peaks[point.program], peak)
    asked = plan.settings.replicas, hardware, automatic
    return {
        program: point.batch_size(*asked, peaks[program])
        for program, point in {point.program: point for point in plan.points}.items()
    }


@functools.cache
def _say_once(text: str) -> None:
    LOG.warning(text)


def _users_code(point: Point) -> str:
    """The names of the code in a point's program that may be a user's."""
    others = [*[point.traffic.arrivals] * bool(point.workload.process), *point.measures]
    return " with ".join(filter(None, [point.scheduler.name, ", ".join(others)]))


def _advise(plan: Plan, sizes: dict[Switch, sizing.BatchSize]) -> None:
    firsts: dict[Switch, Point] = {}  # The schedulers of a grid may share a program.
    for point in plan.points:
        firsts.setdefault(point.program, point)
    found = dict.fromkeys((_users_code(p), sizes[p.program].obstacles) for p in firsts.values())
    for name, obstacles in found:
        if obstacles and peers.is_leader():
            _say_once(advice(name, obstacles))


@contextlib.contextmanager
def session(
    plan: Plan, observer: Observer, stored_rows: Callable[[Store], list[Any]]
) -> Iterator[Runner]:
    """A context with the plan's runner, after every refusal. results.csv follows `stored_rows`."""
    settings, points = plan.settings, plan.points
    automatic = points[0].rule.stops_by_itself
    binding = {"replicas": settings.replicas} | plan.binding
    binding["estimator"] = settings.estimator if automatic else "plain"
    if points[0].flows:  # so that the flows add up to the row
        binding["estimator"] = settings.estimator or "plain"

    def as_files(store: Store) -> dict[str, str]:
        results = stored_rows(store)
        rows = as_rows(results, settings)
        by_flow = tables.as_csv(flow_rows(results, rows))
        by_size = tables.as_csv(size_rows(results, rows))
        return {"results.csv": tables.as_csv(rows), "flows.csv": by_flow, "sizes.csv": by_size}

    def write_messages(store: Store) -> None:
        """Only at the end, as they may be millions."""
        results = stored_rows(store) if points[0].traffic.trace else []
        if every := parts("messages", results, as_rows(results, settings)):
            store.write("messages.csv", messages.as_csv(every))

    with peers.together(), contextlib.closing(observer), standard_promotion():
        hardware = find_hardware(settings.platform, settings.devices)
        sizes = _sizes(plan, hardware, automatic)
        is_alone = peers.count() == 1
        is_compared = not is_alone or settings.out is not None
        inputs = digests.input_digests(points) if is_compared else {}
        code = own_code.in_points(points, sizes) if is_compared else {}
        if not is_alone:
            of_code = {name: part.digests() for name, part in code.items()}
            facts = digests.versions() | binding | digests.of_plan(plan) | inputs | of_code
            peers.require_same(facts)
        manifest = {"settings": binding, "inputs": inputs, "files": digests.of_files(points)}
        with open_store(settings.out, manifest, as_files) as store:
            runner = Runner(hardware, sizes, store, observer, settings.checkpoint_seconds)
            runner.verify_checkpoints(points)
            if store.directory:
                same_code.establish(code, plan, store, hardware)
                store.write_manifest()
            _advise(plan, sizes)
            observer.started(hardware, store, len(points))
            try:
                yield runner
            finally:
                store.write_table()
                write_messages(store)
