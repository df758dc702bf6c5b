"""Capacity searches, from their settings to their rows. Each probe is a stored point."""

import dataclasses
from typing import Any

from qpsjax import forks, values
from qpsjax.errors import InputError
from qpsjax.estimation.capacity import find_capacity, has_converged_to, saturation_rule
from qpsjax.estimation.rules import Rule
from qpsjax.lowering import tracing
from qpsjax.results.columns import make_row
from qpsjax.results.parameters import as_stored
from qpsjax.results.rows import Capacity
from qpsjax.settings import schedulers
from qpsjax.settings.declared import DEFAULT_PROBE_SECONDS, CapacitySettings
from qpsjax.settings.workloads import fabrics, refuse_a_trace, workloads
from qpsjax.storage.store import Points, in_order, key_of, known_files
from qpsjax.sweeps import refining
from qpsjax.sweeps.observers import Observer, Progress
from qpsjax.sweeps.planning import Plan
from qpsjax.sweeps.points import Point
from qpsjax.sweeps.runner import Runner
from qpsjax.sweeps.session import session


def plan(settings: CapacitySettings) -> Plan:
    """The plan that holds each search's first probe, at load 1."""
    forks.refuse_if_stranded()
    refuse_a_trace(settings, "capacity")
    rule = saturation_rule(settings.max_seconds or DEFAULT_PROBE_SECONDS)
    named = schedulers.resolve_all(settings.scheduler)
    every, code_version = workloads(settings, known_files(settings.out)), tracing.new_code_version()
    switches, seeds = fabrics(settings), settings.listed("seed")
    values.refuse_too_many(len(named) * len(every) * len(switches) * len(seeds))
    try:
        for workload in every:
            workload.at(1.0, seeds[0])
    except InputError as error:
        raise InputError(f"arrivals: a capacity search starts at load 1 ({error})") from None
    points = [
        Point(scheduler, workload, 1.0, rule, seed, fabric, code_version)
        for scheduler in named
        for workload in every
        for fabric in switches
        for seed in seeds
    ]
    return Plan(settings, points, {"command": "capacity"})


def _key_of_search(points: Points, identity: dict[str, Any], seed: int) -> str:
    """Up to format 2, a directory had one seed, which was no part of the key."""
    earlier = points.get(key_of(identity))
    is_earlier = earlier and earlier["capacity"]["seed"] == seed
    return key_of(identity if is_earlier else identity | {"seed": seed})


def _row_of(record: dict[str, Any]) -> Capacity:
    return make_row(Capacity, record["capacity"] | as_stored(record, record["capacity"]))


def _search(runner: Runner, first: Point, bracket: float) -> Capacity:
    def probe(load: float, rule: Rule) -> dict[str, Any]:
        point = dataclasses.replace(first, load=load, rule=rule)
        runner.run([point])
        record = runner.store.points[point.key]
        return record["figures"] | refining.status_of(record)

    mean_share = float(first.traffic.pattern.sum(axis=1).mean())
    identity = {"scheduler": first.scheduler.name, **first.workload.columns, **first.fabric.columns}
    key = _key_of_search(runner.store.points, identity, first.seed)
    record = {"parameters": first.parameters} | runner.store.points.get(key, {})
    if "capacity" not in record or not has_converged_to(record["capacity"], bracket):
        row = find_capacity(probe, mean_share, bracket, first.rule.max_seconds)
        record["capacity"] = row | identity | {"seed": first.seed}
    runner.store.finish(key, record)
    runner.observer.finished()
    return _row_of(record)


def rows_among(points: Points) -> list[Capacity]:
    """The rows of the finished searches among a directory's points."""
    records = (points[key] for key in in_order(points))
    return [_row_of(record) for record in records if "capacity" in record]


def run_searches(plan: Plan, observer: Observer | None = None) -> list[Capacity]:
    """The rows of a plan's searches."""
    observer = observer or Progress(plan.settings.progress or False)
    with session(plan, observer, lambda store: rows_among(store.points)) as runner:
        rows, firsts = [], [[point] for point in plan.points]
        for place, point in enumerate(plan.points):
            runner.prepare(firsts[place:])
            rows.append(_search(runner, point, plan.settings.bracket))
        return rows
