"""The rows that qpsjax reports. A field is a column, and None is no value."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from qpsjax.model.holding import NO_RULE
from qpsjax.model.traffic import MESSAGE_MODELS, Traffic
from qpsjax.results import flows
from qpsjax.results.flows import Flows
from qpsjax.results.messages import Messages, SizeClass
from qpsjax.results.notebook import as_html
from qpsjax.results.terminal import POINT_COLUMNS, USUAL
from qpsjax.theory.bounds import Bounds, bounds


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class AtPoint:
    """The settings that name a point."""

    scheduler: str
    pattern: str
    arrivals: str
    ports: int
    load: float
    burst: float | None
    sizes: str | None = None
    speedup: float = 1.0
    buffer: int | None = None
    reconfiguration: int = 0
    hold: str = NO_RULE


@dataclasses.dataclass(frozen=True, kw_only=True)
class Result(AtPoint):
    """One point of a run. Delays are in slots, and slots are per replica."""

    status: str  # converged, fixed, budget, unstable or replayed
    mean_delay: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    throughput: float | None = None  # packets per port per slot
    mean_backlog: float | None = None  # packets in the whole switch at the end of a slot
    mean_completion: float | None = None  # of a message, in slots
    completion_low: float | None = None
    completion_high: float | None = None
    mean_slowdown: float | None = None  # of completion time over size
    slowdown_low: float | None = None
    slowdown_high: float | None = None
    p99_slowdown: float | None = None
    makespan: float | None = None  # of a trace, in slots
    dark_share: float | None = 0.0  # of the slots
    loss_rate: float | None = None  # of the packets offered
    loss_low: float | None = None
    loss_high: float | None = None
    worst_flow: str | None = None  # input>output
    worst_flow_delay: float | None = None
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
    completion_difference: float | None = None
    completion_difference_low: float | None = None
    completion_difference_high: float | None = None
    slowdown_difference: float | None = None
    slowdown_difference_low: float | None = None
    slowdown_difference_high: float | None = None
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
    flows: Flows | None = dataclasses.field(default=None, compare=False)  # no columns
    by_size: tuple[SizeClass, ...] | None = dataclasses.field(default=None, compare=False)
    messages: Messages | None = dataclasses.field(default=None, compare=False)

    def __repr__(self) -> str:
        figures = [self.status]
        if self.mean_delay is not None:
            error = "" if self.ci_high is None else f" ± {self.ci_high - self.mean_delay:.2g}"
            figures.append(f"delay {self.mean_delay:.5g}{error}")
        if self.mean_slowdown is not None:
            figures.append(
                f"completion {self.mean_completion:.5g}, slowdown {self.mean_slowdown:.5g}"
            )
        if self.throughput is not None:
            figures.append(f"throughput {self.throughput:.4g}")
        if self.loss_rate is not None:
            figures.append(f"loss {self.loss_rate:.3g}")
        note = f"; {self.note}" if self.note else ""
        return f"<Result {describe(vars(self))}: {', '.join(figures)}{note}>"

    def _repr_html_(self) -> str:
        return as_html(as_rows([self]))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Capacity:
    """The two capacities of a scheduler under one workload."""

    scheduler: str
    pattern: str
    arrivals: str
    ports: int
    burst: float | None
    sizes: str | None = None
    speedup: float = 1.0
    reconfiguration: int = 0
    hold: str = NO_RULE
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

    def _repr_html_(self) -> str:
        return as_html(as_rows([self]))


class RowList(list):
    """A list that shows itself as a table in a notebook."""

    def _repr_html_(self) -> str | None:
        kinds = set(map(type, self))
        return as_html(as_rows(self)) if kinds <= {Result} or kinds == {Capacity} else None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Bound(Bounds):
    """What the theorems say of one workload."""

    pattern: str
    arrivals: str
    ports: int
    load: float
    burst: float | None
    sizes: str | None = None


def bound_at(traffic: Traffic, columns: dict[str, Any]) -> Bound:
    return Bound(**vars(bounds(traffic)), **columns, load=traffic.load)


def describe(row: dict[str, Any]) -> str:
    words = [row[name] for name in POINT_COLUMNS[:3] if name in row]
    for name in POINT_COLUMNS[3:]:
        if (value := row.get(name)) not in (None, USUAL.get(name)):
            words.append(f"{name}={value if isinstance(value, str) else format(value, 'g')}")
    return " ".join(words)


def _columns(first: str, next_one: str) -> list[str]:
    names = [field.name for field in dataclasses.fields(Result)]
    return names[names.index(first) : names.index(next_one)]


_NO_COLUMNS = {"flows", "by_size", "messages"}
_OFF = USUAL | {"dark_share": 0}
_OPTICAL = ["reconfiguration", "hold", "dark_share"]
# Columns that are left out unless their setting is in use.
_OPTIONAL = {
    "sizes": ["sizes"],
    "speedup": ["speedup"],
    "buffer": ["buffer", "loss_rate", "loss_low", "loss_high"],
    "reconfiguration": _OPTICAL,
    "hold": _OPTICAL,
    "flows": ["worst_flow", "worst_flow_delay"],
    "tails": _columns("p50_delay", "baseline"),
    "baseline": _columns("baseline", "completion_difference"),
}


def _unused(rows: list[dict[str, Any]], settings: object) -> set[str]:
    unused = _NO_COLUMNS.union(*_OPTIONAL.values())
    for name, columns in _OPTIONAL.items():
        is_in_rows = any(
            row.get(one) not in (None, _OFF.get(one)) for row in rows for one in (name, *columns)
        )
        if is_in_rows or getattr(settings, name, None):
            unused -= set(columns)
    models = {row["arrivals"] for row in rows}
    if not (has_messages := not models.isdisjoint(MESSAGE_MODELS)):
        unused.update(_columns("mean_completion", "makespan"))
    if not has_messages or "baseline" in unused:
        unused.update(_columns("completion_difference", "estimator"))
    return unused | (set() if "trace" in models else {"makespan"})


def as_rows(results: list[Any], settings: object = None) -> list[dict[str, Any]]:
    """Dicts with the same keys."""
    rows = [vars(one) for one in results]
    unused = _unused(rows, settings)
    names = [name for row in rows[:1] for name in dict.fromkeys(POINT_COLUMNS) | row if name in row]
    return [{name: row[name] for name in names if name not in unused} for row in rows]


def parts(name: str, results: list[Any], rows: list[dict[str, Any]]) -> list[tuple[dict, Any]]:
    """For results and their `as_rows`: the columns of each point that has this field, and it."""
    return [
        ({column: row[column] for column in (*POINT_COLUMNS, "status") if column in row}, part)
        for result, row in zip(results, rows, strict=True)
        if (part := getattr(result, name, None))
    ]


def flow_rows(results: list[Any], rows: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Those of flows.csv."""
    for point, found in parts("flows", results, rows):
        yield from flows.as_rows(point, found)


def size_rows(results: list[Any], rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Those of sizes.csv."""
    return [point | vars(one) for point, found in parts("by_size", results, rows) for one in found]
