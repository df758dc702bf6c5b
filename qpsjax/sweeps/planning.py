"""From the settings of a sweep to the checked points that they stand for."""

import dataclasses
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from qpsjax import forks, values
from qpsjax.errors import InputError
from qpsjax.lowering import tracing
from qpsjax.metrics import FEATURES, METRICS
from qpsjax.results import tables
from qpsjax.results.columns import POINT_COLUMNS, USUAL
from qpsjax.results.rows import RESERVED_NAMES, describe
from qpsjax.settings import schedulers
from qpsjax.settings.declared import SweepSettings
from qpsjax.settings.measures import resolve_measures
from qpsjax.settings.workloads import Workload, fabrics, workloads
from qpsjax.storage import migrations
from qpsjax.storage.store import key_of, known_files, known_inputs, known_keys
from qpsjax.sweeps.points import Point
from qpsjax.sweeps.stopping import stopping_rule

_LIMIT_COLUMNS = [name for name in POINT_COLUMNS if name not in ("load", "buffer")]


class Plan(NamedTuple):
    """A command's points, checked and ready to run."""

    settings: Any
    points: list[Point]
    binding: dict[str, Any]  # what all results in one directory share
    baseline: str | None = None


def _whose_limit(columns: dict[str, Any]) -> tuple:
    return tuple((USUAL | columns).get(name) for name in _LIMIT_COLUMNS)


def _crowded_loads(settings: SweepSettings) -> dict[tuple, list[float]] | None:
    """Loads at shares of each scheduler's own limit, by the columns that name the limit."""
    if (settings.capacity_from is None) != (settings.capacity_share is None):
        raise InputError("capacity_from and capacity_share: give both or neither")
    if settings.capacity_from is None:
        return None
    rows = tables.read_results(Path(settings.capacity_from), "capacity_from")
    if "max_stable_load" not in rows[0]:
        raise InputError("capacity_from: must be the --out directory of `qpsjax capacity`")
    return {
        _whose_limit(row): [
            round(share * row["max_stable_load"], 3) for share in settings.listed("capacity_share")
        ]
        for row in reversed(rows)  # of several seeds the first, so that adding one moves no load
    }


def _loads(
    settings: SweepSettings,
    crowded: dict[tuple, list[float]] | None,
    columns: dict[str, Any],
    workload: Workload,
) -> list[float]:
    if crowded is None:
        return workload.loads(settings)
    columns = columns | workload.columns
    for label in (workload.pattern.path, workload.pattern.label):
        if (loads := crowded.get(_whose_limit(columns | {"pattern": label}))) is not None:
            return sorted({*settings.listed("load"), *loads})
    named = describe(columns)
    raise InputError(f"capacity_from: has no row for {named}; run `qpsjax capacity` for it")


def _binding(settings: SweepSettings, point: Point) -> dict[str, Any]:
    """The settings that a directory binds. Not precision or budget: a point may be given more."""
    arrivals = migrations.FROM_A_TRACE if point.traffic.trace else migrations.FROM_A_MODEL
    kept = {"command": "run", "tails": settings.tails, "flows": settings.flows or None}
    kept |= {"measure": sorted(point.measures) or None, "arrivals": arrivals}
    return kept | {name: vars(point.rule).get(name) for name in ("slots", "warmup", "confidence")}


def _check_stop_on(settings: SweepSettings, points: list[Point]) -> None:
    if not (asked := settings.listed("stop_on")):
        return
    valid = dict.fromkeys(metric.name for point in points for metric in point.metrics)
    for name in [name for name in asked if name not in valid]:
        metric = METRICS.get(name)
        needs = (
            f"; it needs {FEATURES[metric.needs].remedy}"
            if metric and metric.needs and metric.interval
            else ""
        )
        raise InputError(
            f"stop_on: this run has no interval for {name!r}{needs}; valid: {', '.join(valid)}"
        )


def _as_stored(point: Point, stored: Collection[str]) -> Point:
    """The point at the load or burst under which an earlier release stored it, if one did."""
    if not stored or point.key in stored:
        return point
    identity = point.columns | {"seed": point.seed}
    for load in migrations.earlier_spellings(point.load):
        if key_of(identity | {"load": load}) in stored:
            return dataclasses.replace(point, load=load)
    for burst in migrations.earlier_spellings(point.workload.burst):
        if key_of(identity | {"burst": burst}) in stored:
            workload = dataclasses.replace(point.workload, burst=burst)
            return dataclasses.replace(point, workload=workload)
    return point


def plan(settings: SweepSettings) -> Plan:
    """The points to run, with those of the baseline."""
    forks.refuse_if_stranded()
    if settings.slots is not None and settings.estimator == "controlled":
        raise InputError("estimator: a run with slots is always plain; leave out one of the two")
    is_trace = "trace" in settings.listed("arrivals")
    if settings.estimator == "controlled" and is_trace:
        raise InputError(
            "estimator: a trace has no chance in its arrivals to take out; leave it out"
        )
    named = schedulers.resolve_all(settings.scheduler)
    measures = resolve_measures(settings.measure, RESERVED_NAMES)
    values.refuse_too_many(len(named) * settings.combinations)
    crowded = _crowded_loads(settings)
    every = workloads(settings, known_files(settings.out), known_inputs(settings.out).values())
    rules = {each: stopping_rule(settings, each.columns["ports"], is_trace) for each in every}
    switches, seeds = fabrics(settings), settings.listed("seed")
    values.refuse_too_many(len(named) * len(every) * len(switches) * len(seeds))
    cases = [
        (scheduler, workload, fabric, _loads(settings, crowded, columns, workload))
        for scheduler in named
        for workload in every
        for fabric in switches
        for columns in [{"scheduler": scheduler.name} | fabric.columns]
    ]
    baseline = None
    if settings.baseline is not None:
        baseline = schedulers.resolve_baseline(settings.baseline, named)
        shared = dict.fromkeys(
            (workload, fabric, load) for _, workload, fabric, loads in cases for load in loads
        )
        cases += [(baseline, workload, fabric, [load]) for workload, fabric, load in shared]
    values.refuse_too_many(len(seeds) * sum(len(loads) for *_, loads in cases))
    asked = tracing.new_code_version(), settings.tails, settings.flows, measures
    points = [
        Point(scheduler, workload, load, rules[workload], seed, fabric, *asked)
        for scheduler, workload, fabric, loads in cases
        for load in loads
        for seed in seeds
    ]
    stored = known_keys(settings.out)
    distinct = [_as_stored(point, stored) for point in {p.key: p for p in points}.values()]
    _check_stop_on(settings, distinct)
    return Plan(settings, distinct, _binding(settings, points[0]), baseline and baseline.name)
