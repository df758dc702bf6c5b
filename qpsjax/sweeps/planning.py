"""From the settings of a sweep to the checked points that they stand for."""

from pathlib import Path
from typing import Any, NamedTuple

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.results import tables
from qpsjax.settings import schedulers
from qpsjax.settings.declared import SweepSettings
from qpsjax.settings.workloads import Workload, workloads
from qpsjax.sweeps.points import IDENTITY, Point
from qpsjax.sweeps.stopping import stopping_rule


class Plan(NamedTuple):
    settings: Any
    points: list[Point]
    binding: dict[str, Any]  # what all results in one directory share
    baseline: str | None = None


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
        tuple(row[name] for name in IDENTITY): [
            round(share * row["max_stable_load"], 3) for share in settings.listed("capacity_share")
        ]
        for row in rows
    }


def _loads(
    settings: SweepSettings, crowded: dict[tuple, list[float]] | None, name: str, workload: Workload
) -> list[float]:
    if crowded is None:
        return workload.loads(settings)
    identity = tuple({"scheduler": name, **workload.columns}[column] for column in IDENTITY)
    if identity not in crowded:
        named = ", ".join(str(part) for part in identity if part is not None)
        raise InputError(f"capacity_from: has no row for {named}; run `qpsjax capacity` for it")
    return sorted({*settings.listed("load"), *crowded[identity]})


def _binding(settings: SweepSettings, point: Point) -> dict[str, Any]:
    """The time budget is not among these, so that a point can be given more."""
    rule = vars(point.rule) | ({"min_slots": settings.min_slots} if settings.min_slots else {})
    names = ("slots", "warmup", "confidence", "rtol", "atol", "min_slots")
    return {"command": "run", "tails": settings.tails} | {name: rule.get(name) for name in names}


def plan(settings: SweepSettings) -> Plan:
    """The points to run, with those of the baseline."""
    if settings.slots is not None and settings.estimator == "controlled":
        raise InputError("estimator: a run with slots is always plain; leave out one of the two")
    named = schedulers.resolve_all(settings.scheduler)
    crowded, every = _crowded_loads(settings), workloads(settings)
    rules = {workload: stopping_rule(settings, workload.columns["ports"]) for workload in every}
    cases = [
        (one, workload, _loads(settings, crowded, one.name, workload))
        for one in named
        for workload in every
    ]
    baseline = None
    if settings.baseline is not None:
        baseline = schedulers.resolve_baseline(settings.baseline, named)
        cases += [(baseline, workload, loads) for _, workload, loads in cases]
    if sum(len(loads) for *_, loads in cases) > values.MAX_POINTS:
        raise InputError(f"a sweep takes at most {values.MAX_POINTS} points; split it")
    points = [
        Point(one, workload, load, rules[workload], settings.seed, settings.tails)
        for one, workload, loads in cases
        for load in loads
    ]
    distinct = list({point.key: point for point in points}.values())
    return Plan(settings, distinct, _binding(settings, points[0]), baseline and baseline.name)
