"""The settings of a sweep, and the checked points that they stand for."""

import dataclasses
from pathlib import Path
from typing import Any

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.front import points as checks
from qpsjax.front import schedulers, tables
from qpsjax.front.points import Point
from qpsjax.front.runner import DEFAULT_CHECKPOINT_SECONDS
from qpsjax.front.stopping import DEFAULT_CONFIDENCE, Stopping
from qpsjax.front.workloads import Workload, workloads

IDENTITY = ("scheduler", "pattern", "arrivals", "ports", "burst")


@dataclasses.dataclass(frozen=True, kw_only=True)
class CommonSettings:
    """What `run` and `capacity` share, as the user gave it. flags.md describes each."""

    scheduler: Any = "qps-3"
    pattern: Any = "uniform"
    arrivals: Any = "bernoulli"
    ports: Any = None
    burst: Any = None
    chain: Any = None
    replicas: Any = None
    seed: Any = 0
    max_seconds: Any = None
    out: Any = None
    checkpoint_seconds: Any = DEFAULT_CHECKPOINT_SECONDS
    platform: Any = None
    devices: Any = None

    def workloads(self) -> list[Workload]:
        return workloads(self.pattern, self.ports, self.arrivals, self.burst, self.chain)

    def checked_checkpoint_seconds(self) -> float:
        return values.number("checkpoint_seconds", self.checkpoint_seconds, 0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class SweepSettings(CommonSettings):
    load: Any = None
    confidence: Any = DEFAULT_CONFIDENCE
    rtol: Any = None
    atol: Any = None
    min_slots: Any = None
    slots: Any = None
    warmup: Any = None
    tails: Any = False
    baseline: Any = None
    capacity_from: Any = None
    capacity_share: Any = None


def _crowded_loads(settings: SweepSettings) -> dict[tuple, list[float]] | None:
    """Loads at shares of each scheduler's own limit, by the columns that name the limit."""
    if (settings.capacity_from is None) != (settings.capacity_share is None):
        raise InputError("capacity_from and capacity_share: give both or neither")
    if settings.capacity_from is None:
        return None
    typed = values.numeric_items("capacity_share", settings.capacity_share)
    shares = [values.number("capacity_share", share, 0, 1) for share in typed]
    rows = tables.read_results(Path(settings.capacity_from), "capacity_from")
    if "max_stable_load" not in rows[0]:
        raise InputError("capacity_from: must be the --out directory of `qpsjax capacity`")
    return {
        tuple(row[name] for name in IDENTITY): [
            round(share * row["max_stable_load"], 3) for share in shares
        ]
        for row in rows
    }


def _loads(
    settings: SweepSettings, crowded: dict[tuple, list[float]] | None, name: str, workload: Workload
) -> list[float]:
    if crowded is None:
        return workload.loads(settings.load)
    identity = tuple({"scheduler": name, **workload.columns}[column] for column in IDENTITY)
    if identity not in crowded:
        named = ", ".join(str(part) for part in identity if part is not None)
        raise InputError(f"capacity_from: has no row for {named}; run `qpsjax capacity` for it")
    return sorted(
        {*([] if settings.load is None else workload.loads(settings.load)), *crowded[identity]}
    )


def plan(settings: SweepSettings) -> tuple[list[Point], str | None]:
    """The points to run, with those of the baseline, and the baseline's name."""
    named = schedulers.resolve_all(settings.scheduler)
    if not isinstance(settings.tails, bool):
        raise InputError(f"tails: must be True or False, got {settings.tails!r}")
    stopping = Stopping(*(getattr(settings, field.name) for field in dataclasses.fields(Stopping)))
    common = (checks.checked_seed(settings.seed), checks.checked_replicas(settings.replicas))
    crowded, all_workloads = _crowded_loads(settings), settings.workloads()
    cases = [
        (one, workload, _loads(settings, crowded, one.name, workload))
        for one in named
        for workload in all_workloads
    ]
    baseline = None
    if settings.baseline is not None:
        baseline = schedulers.resolve_baseline(settings.baseline, named)
        cases += [(baseline, workload, loads) for _, workload, loads in cases]
    if sum(len(loads) for *_, loads in cases) > values.MAX_POINTS:
        raise InputError(f"a sweep takes at most {values.MAX_POINTS} points; split it")
    points = [
        Point(
            one, workload, load, stopping.rule(workload.columns["ports"]), *common, settings.tails
        )
        for one, workload, loads in cases
        for load in loads
    ]
    return list({point.key: point for point in points}.values()), baseline and baseline.name
