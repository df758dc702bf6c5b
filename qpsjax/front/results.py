"""The rows that qpsjax reports. A field is a column, and None is no value."""

import dataclasses
from typing import Any

from qpsjax.theory.bounds import Bounds


@dataclasses.dataclass(frozen=True, kw_only=True)
class Result:
    """One point of a run. Delays are in slots, and slots are per replica."""

    scheduler: str
    pattern: str
    arrivals: str
    ports: int
    load: float
    burst: float | None
    status: str  # converged, fixed, budget or unstable
    mean_delay: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    throughput: float | None = None  # packets per port per slot
    mean_backlog: float | None = None  # packets in the whole switch at the end of a slot
    p50_delay: int | None = None
    p50_low: int | None = None
    p50_high: int | None = None
    p95_delay: int | None = None
    p95_low: int | None = None
    p95_high: int | None = None
    p99_delay: int | None = None
    p99_low: int | None = None
    p99_high: int | None = None
    max_delay: int | None = None
    packet_mean_delay: float | None = None  # from timestamps rather than Little's law
    baseline: str | None = None
    delay_difference: float | None = None  # mean_delay less the baseline's
    difference_low: float | None = None
    difference_high: float | None = None
    confidence: float
    seed: int
    replicas: int
    warmup_slots: int
    measured_slots: int
    seconds: float  # without compilation
    compile_seconds: float
    device: str
    note: str = ""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Capacity:
    """The two capacities of a scheduler under one workload."""

    scheduler: str
    pattern: str
    arrivals: str
    ports: int
    burst: float | None
    status: str  # converged, or budget
    max_stable_load: float
    stable_low: float  # the highest load seen to settle
    stable_high: float  # the lowest load seen to diverge
    saturation_throughput: float | None  # packets per port per slot at load 1
    seed: int
    replicas: int
    probes: int
    seconds: float
    compile_seconds: float
    device: str
    note: str = ""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Bound(Bounds):
    """What the theorems say of one workload."""

    pattern: str
    arrivals: str
    ports: int
    load: float
    burst: float | None


_LEADING = ("scheduler", "pattern", "arrivals", "ports", "load", "burst")
_ALL = [field.name for field in dataclasses.fields(Result)]
_OPTIONAL_GROUPS = (
    _ALL[_ALL.index("p50_delay") : _ALL.index("baseline")],
    _ALL[_ALL.index("baseline") : _ALL.index("confidence")],
)


def as_rows(results: list[Any], tails: bool = False) -> list[dict[str, Any]]:
    """Dicts with the same keys, without the tail and baseline columns if nobody asked for them."""
    rows = [dataclasses.asdict(result) for result in results]
    tail_columns, baseline_columns = _OPTIONAL_GROUPS
    unused = set() if tails else set(tail_columns)
    if not any(row.get("baseline") for row in rows):
        unused.update(baseline_columns)
    order = (
        [name for name in dict.fromkeys([*_LEADING, *rows[0]]) if name in rows[0]] if rows else []
    )
    return [{name: row[name] for name in order if name not in unused} for row in rows]
