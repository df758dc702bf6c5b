"""Capacity searches, from their settings to their rows. Each probe is a stored point."""

import dataclasses
from typing import Any

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.estimation.capacity import find_capacity, saturation_rule
from qpsjax.estimation.rules import Rule
from qpsjax.front import points as checks
from qpsjax.front import schedulers, tables
from qpsjax.front.planning import CommonSettings
from qpsjax.front.points import Point
from qpsjax.front.results import Capacity, as_rows
from qpsjax.front.runner import Observer, Runner, sizes_for
from qpsjax.front.stopping import checked_seconds
from qpsjax.front.storage.store import key_of, open_store

DEFAULT_BRACKET = 0.004
DEFAULT_PROBE_SECONDS = 60.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class CapacitySettings(CommonSettings):
    bracket: Any = DEFAULT_BRACKET


def plan(settings: CapacitySettings) -> list[Point]:
    """Each search's first probe, at load 1."""
    seconds = DEFAULT_PROBE_SECONDS if settings.max_seconds is None else settings.max_seconds
    rule = saturation_rule(checked_seconds(seconds))
    common = (checks.checked_seed(settings.seed), checks.checked_replicas(settings.replicas))
    named, workloads = schedulers.resolve_all(settings.scheduler), settings.workloads()
    try:
        return [Point(one, workload, 1.0, rule, *common) for one in named for workload in workloads]
    except InputError as error:
        raise InputError(f"arrivals: a capacity search starts at load 1 ({error})") from None


def run_searches(
    settings: CapacitySettings, points: list[Point], observer: Observer
) -> list[Capacity]:
    bracket = values.number("bracket", settings.bracket, 0.0002, 0.5)
    checkpoint_seconds = settings.checked_checkpoint_seconds()
    hardware = checks.checked_hardware(settings.platform, settings.devices)
    sizes = sizes_for(points, hardware, lean=True)
    shared = {"command": "capacity", "seed": points[0].seed, "replicas": points[0].replicas}
    digests = {} if settings.out is None else checks.input_digests(points)
    with open_store(settings.out, shared, digests) as store:
        runner = Runner(hardware, store, observer, checkpoint_seconds)
        observer.started(hardware, store, len(points))

        def search(first: Point) -> Capacity:
            def probe(load: float, rule: Rule) -> dict[str, Any]:
                point = dataclasses.replace(first, load=load, rule=rule)
                runner.run([point], sizes)
                return store.points[point.key]["figures"]

            mean_share = float(first.workload.pattern.matrix.sum(axis=1).mean())
            row = find_capacity(probe, mean_share, bracket, first.rule.max_seconds)
            identity = {"scheduler": first.scheduler.name, **first.workload.columns}
            row |= identity | {"seed": first.seed}
            store.finish(key_of(identity), {"capacity": row})
            return Capacity(**row)

        found = []
        for point in points:
            found.append(search(point))
            records = sorted(store.points.values(), key=lambda record: record["order"])
            stored = [Capacity(**record["capacity"]) for record in records if "capacity" in record]
            store.write("results.csv", tables.formatted(as_rows(stored), "csv"))
            observer.finished()
        return found
