"""The columns that figures read, and the checks that rows have them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

from qpsjax.errors import InputError
from qpsjax.results.terminal import USUAL

Row = Mapping[str, Any]


class Metric(NamedTuple):
    label: str
    interval: tuple[str, ...] = ()  # the columns of its two ends
    is_linear: bool = False
    needs: str = ""


_TAILS = "a stable run with --tails"
_MESSAGES = "a stable run with --arrivals=messages or trace"
METRICS = {
    "mean_delay": Metric("Mean delay (slots)", ("ci_low", "ci_high")),
    "p50_delay": Metric("Median delay (slots)", ("p50_low", "p50_high"), needs=_TAILS),
    "p95_delay": Metric("95th-percentile delay (slots)", ("p95_low", "p95_high"), needs=_TAILS),
    "p99_delay": Metric("99th-percentile delay (slots)", ("p99_low", "p99_high"), needs=_TAILS),
    "throughput": Metric("Throughput per port", is_linear=True),
    "loss_rate": Metric(
        "Share of packets lost", ("loss_low", "loss_high"), needs="a run with --buffer"
    ),
    "mean_completion": Metric(
        "Mean completion time (slots)", ("completion_low", "completion_high"), needs=_MESSAGES
    ),
    "mean_slowdown": Metric("Mean slowdown", ("slowdown_low", "slowdown_high"), needs=_MESSAGES),
    "p99_slowdown": Metric("99th-percentile slowdown", needs=_MESSAGES),
    "makespan": Metric("Makespan (slots)", needs="a run with --arrivals=trace"),
    "dark_share": Metric(
        "Share of slots dark", is_linear=True, needs="a run with --reconfiguration"
    ),
    "scaled_backlog": Metric(
        "(1 \N{MINUS SIGN} load) \N{MULTIPLICATION SIGN} backlog",
        ("scaled_low", "scaled_high"),
        is_linear=True,
    ),
}
NUMERIC_AXES = ("load", "burst", "ports", "speedup", "buffer", "reconfiguration")
CAPACITY_AXES = ("speedup", "reconfiguration")
AXES = (*NUMERIC_AXES, "scheduler")
EVEN_IF_UNSTABLE = ("throughput", "dark_share")  # the metrics that have a value there
GUIDES = ("delay_bound", "delay_floor", "heavy_traffic_delay")
_STATUSES = ("converged", "fixed", "budget", "unstable", "replayed")
CAPACITIES = ("max_stable_load", "stable_low", "stable_high", "saturation_throughput")


def finite(row: Row, column: str) -> float | None:
    value = row.get(column)
    return float(value) if value is not None and math.isfinite(value) else None


def is_capacity(row: Row) -> bool:
    return "max_stable_load" in row


def check_run_rows(rows: Sequence[Row], x: str | None, metric: str) -> None:
    if metric not in METRICS:
        raise InputError(f"metric: must be one of {', '.join(METRICS)}; got {metric!r}")
    if x is not None and x not in AXES:
        raise InputError(f"x: must be one of {', '.join(AXES)}, size; got {x!r}")
    for number, row in enumerate(rows, 1):
        where = f"row {number}"
        _check_point(row, where, ("scheduler", "pattern", "arrivals", "ports", "load"))
        _check_numbers(row, where, (metric, *METRICS[metric].interval, "confidence"))
        if row.get("status") not in _STATUSES:
            raise InputError(
                f"plot: {where}: status must be one of {', '.join(_STATUSES)}; "
                f"got {row.get('status')!r}"
            )
    if x == "burst" and all(row.get("burst") is None for row in rows):
        raise InputError("x: these results have no burst size; use load, ports or scheduler")
    if x in USUAL and all(row.get(x) is None for row in rows):
        raise InputError(f"x: these results have no {x}; it needs a run with --{x}")
    if metric != "mean_delay" and all(row.get(metric) is None for row in rows):
        remedy = METRICS[metric].needs and f"; it needs {METRICS[metric].needs}"
        raise InputError(f"metric: these results have no {metric}{remedy}")


def check_capacity_rows(rows: Sequence[Row], x: str | None, metric: str) -> None:
    if not all(is_capacity(row) for row in rows):
        raise InputError("plot: capacity rows and run rows cannot share a figure")
    if x not in (None, "scheduler", *(name for name in CAPACITY_AXES if name in rows[0])):
        raise InputError(
            "x: capacity results are drawn by scheduler, speedup or reconfiguration; leave it out"
        )
    if metric != "mean_delay":
        raise InputError("metric: capacity results have no choice of metric; leave it out")
    for number, row in enumerate(rows, 1):
        _check_point(row, f"row {number}", ("scheduler", "pattern", "arrivals", "ports"))
        _check_numbers(row, f"row {number}", CAPACITIES)


def check_guides(guides: Sequence[Row]) -> None:
    for number, guide in enumerate(guides, 1):
        _check_point(guide, f"guide {number}", ("pattern", "arrivals", "ports", "load"))
        _check_numbers(guide, f"guide {number}", GUIDES)


def _check_point(row: Row, where: str, required: Iterable[str]) -> None:
    for column in required:
        if row.get(column) in (None, ""):
            raise InputError(f"plot: {where} has no {column}")
        if column not in NUMERIC_AXES and not isinstance(row[column], str):
            raise InputError(f"plot: {where}: {column} must be a name, got {row[column]!r}")
    _check_numbers(row, where, NUMERIC_AXES)
    for column in NUMERIC_AXES:
        value = row.get(column)
        may_be_zero = column in ("load", "reconfiguration")
        if value is not None and not (0 < value < math.inf or (may_be_zero and value == 0)):
            raise InputError(f"plot: {where}: {column} must be positive and finite, got {value}")


def _check_numbers(row: Row, where: str, columns: Iterable[str]) -> None:
    for column in columns:
        if not isinstance(row.get(column), Real | None):
            raise InputError(f"plot: {where}: {column} must be a number, got {row[column]!r}")
