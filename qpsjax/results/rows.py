"""The rows that qpsjax reports. A field is a column, and None is no value."""

import dataclasses
from typing import Any

from qpsjax.model.traffic import Traffic
from qpsjax.theory.bounds import Bounds, bounds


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
    estimator: str = "plain"  # or controlled: by control variates
    confidence: float
    seed: int
    replicas: int
    warmup_slots: int
    measured_slots: int
    seconds: float  # without compilation
    compile_seconds: float
    device: str
    note: str = ""

    def __repr__(self) -> str:
        figures = [self.status]
        if self.mean_delay is not None:
            error = "" if self.ci_high is None else f" ± {self.ci_high - self.mean_delay:.2g}"
            figures.append(f"delay {self.mean_delay:.5g}{error}")
        if self.throughput is not None:
            figures.append(f"throughput {self.throughput:.4g}")
        note = f"; {self.note}" if self.note else ""
        return f"<Result {describe(vars(self))}: {', '.join(figures)}{note}>"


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


def bound_at(traffic: Traffic, columns: dict[str, Any]) -> Bound:
    return Bound(**vars(bounds(traffic)), **columns, load=traffic.load)


def describe(row: dict[str, Any]) -> str:
    words = [row[name] for name in ("scheduler", "pattern", "arrivals") if name in row]
    numbers = [name for name in ("ports", "load", "burst") if row.get(name) is not None]
    return " ".join([*words, *(f"{name}={row[name]:g}" for name in numbers)])


_LEADING = ("scheduler", "pattern", "arrivals", "ports", "load", "burst")
_ALL = [field.name for field in dataclasses.fields(Result)]
_TAIL_COLUMNS = _ALL[_ALL.index("p50_delay") : _ALL.index("baseline")]
_BASELINE_COLUMNS = _ALL[_ALL.index("baseline") : _ALL.index("estimator")]


def as_rows(results: list[Any], tails: bool = False) -> list[dict[str, Any]]:
    """Dicts with the same keys, without the tail and baseline columns if nobody asked for them."""
    rows = list(map(vars, results))
    unused = set() if tails else set(_TAIL_COLUMNS)
    if not any(row.get("baseline") for row in rows):
        unused.update(_BASELINE_COLUMNS)
    names = [name for row in rows[:1] for name in dict.fromkeys(_LEADING) | row if name in row]
    return [{name: row[name] for name in names if name not in unused} for row in rows]
