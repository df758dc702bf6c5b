"""The rows that qpsjax reports. A field is a column, and None is no value."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

from qpsjax.metrics import METRICS, measures_among, of_measure
from qpsjax.model.holding import NO_RULE
from qpsjax.model.traffic import Traffic
from qpsjax.results import flows
from qpsjax.results.columns import (
    OPTIONS,
    POINT_COLUMNS,
    USUAL,
    as_rows,
    point_columns,
    with_options,
)
from qpsjax.results.flows import Flows
from qpsjax.results.messages import Messages, SizeClass
from qpsjax.results.notebook import as_html
from qpsjax.results.parameters import WithParameters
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


class Measured(NamedTuple):
    """The mean of a measure over the slots, and its difference from the baseline's."""

    mean: float | None
    low: float | None
    high: float | None
    difference: float | None = None
    difference_low: float | None = None
    difference_high: float | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
@with_options
class Result(AtPoint, WithParameters):
    """One point of a run. Delays are in slots, and slots are per replica.

    Each measure adds the fields `NAME`, `NAME_low` and `NAME_high`, and with a baseline
    `NAME_difference`, `NAME_difference_low` and `NAME_difference_high`. Each entry of `parameters`
    is a field too.
    """

    status: str  # converged, fixed, budget, unstable or replayed
    mean_delay: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    throughput: float | None = None  # packets per port per slot
    mean_backlog: float | None = None  # packets in the whole switch at the end of a slot
    offered_load: float | None = None  # by a user's arrivals, at the busiest port
    offered_rate: float | None = None  # and per port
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

    @property
    def measures(self) -> dict[str, Measured]:
        """The figures of each measure, by its name."""
        columns, metrics = vars(self), map(of_measure, measures_among(vars(self)))
        return {m.name: Measured(*map(columns.get, (*m.columns, *m.difference))) for m in metrics}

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
        for name, (mean, _, high, *_) in self.measures.items():
            error = "" if mean is None or high is None else f" ± {high - mean:.2g}"
            figures += [] if mean is None else [f"{name} {mean:.5g}{error}"]
        note = f"; {self.note}" if self.note else ""
        return f"<Result {describe(vars(self))}: {', '.join(figures)}{note}>"

    def _repr_html_(self) -> str:
        return as_html(as_rows([self]))


@dataclasses.dataclass(frozen=True, kw_only=True)
@with_options
class Capacity(WithParameters):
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


# What no column of a user's may be called.
RESERVED_NAMES = frozenset(
    {
        "format_version",
        "measures",
        "parameters",
        "details",
        *Result.__dataclass_fields__,
        *Capacity.__dataclass_fields__,
    }
).union(*(metric.columns for metric in METRICS.values())) - set(OPTIONS)


class RowList(list):
    """A list that shows itself as a table in a notebook."""

    def _repr_html_(self) -> str | None:
        kinds = {getattr(row, "declared_class", type(row)) for row in self}
        are_alike = len(kinds) < 2 and all(issubclass(kind, WithParameters) for kind in kinds)
        return as_html(as_rows(self)) if are_alike else None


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
    """The row of bounds for a traffic that these columns name."""
    return Bound(**vars(bounds(traffic)), **columns, load=traffic.load)


def describe(row: dict[str, Any]) -> str:
    """The point of a row, in a few words."""
    words = [row[name] for name in POINT_COLUMNS[:3] if name in row]
    for name in point_columns([row]):
        if name not in POINT_COLUMNS[:3] and (value := row.get(name)) not in (
            None,
            USUAL.get(name),
        ):
            words.append(f"{name}={format(value, 'g') if isinstance(value, float) else value}")
    return " ".join([*words, f"seed={row['seed']}"] if row.get("seed") else words)


def parts(name: str, results: list[Any], rows: list[dict[str, Any]]) -> list[tuple[dict, Any]]:
    """The columns and the named field of each result that has it. `rows` are from `as_rows`."""
    columns = (*point_columns(rows), "status")
    return [
        ({column: row[column] for column in columns if column in row}, part)
        for result, row in zip(results, rows, strict=True)
        if (part := getattr(result, name, None))
    ]


def flow_rows(results: list[Any], rows: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """The rows of flows.csv."""
    for point, found in parts("flows", results, rows):
        yield from flows.as_rows(point, found)


def size_rows(results: list[Any], rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The rows of sizes.csv."""
    return [
        point | vars(part) for point, found in parts("by_size", results, rows) for part in found
    ]
