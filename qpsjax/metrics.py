"""The table of reported quantities. Intervals, stopping, differences, rows and plots all read it.

A metric's sums come from a meter, in `qpsjax/meters`. Nothing here imports JAX.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from qpsjax.measures import MEASURES


class Metric(NamedTuple):
    """One reported quantity."""

    name: str  # its column
    label: str  # on a figure's axis
    interval: tuple[str, ...] = ()  # the columns of its two ends
    ratio: tuple[str, ...] = ()  # the sums of which it is the ratio
    difference: tuple[str, ...] = ()  # the columns of its difference from a baseline's
    needs: str = ""  # the entry of `FEATURES` without which it has no value
    is_awaited: bool = False  # By default, a run goes on until it is within `rtol`.
    is_linear: bool = False  # on a figure; otherwise logarithmic
    exists_if_unstable: bool = False
    least: float = 0.0  # that it can be
    negligible: float = 1e-6  # the half-width that will do if it is 0, as no `rtol` can be met
    stored_as: str = ""  # where a stored point has its errors; empty for the top level

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of its value and its interval."""
        return self.name, *self.interval


class Feature(NamedTuple):
    """Something that not every run has. Its columns are left out unless it is in use."""

    remedy: str  # how to get it
    settings: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # besides those of its metrics
    arrivals: tuple[str, ...] = ()  # the models that have it


FEATURES = {
    "sizes": Feature("a run with --sizes", ("sizes",), ("sizes",)),
    "speedup": Feature("a run with --speedup", ("speedup",), ("speedup",)),
    "buffer": Feature("a run with --buffer", ("buffer",), ("buffer",)),
    "optical": Feature("a run with --reconfiguration", *[("reconfiguration", "hold")] * 2),
    "flows": Feature("a run with --flows", ("flows",), ("worst_flow", "worst_flow_delay")),
    "tails": Feature("a stable run with --tails", ("tails",), ("max_delay", "packet_mean_delay")),
    "baseline": Feature("a run with --baseline", ("baseline",), ("baseline",)),
    "messages": Feature(
        "a stable run with --arrivals=messages or trace", arrivals=("messages", "trace")
    ),
    "makespan": Feature(
        "a run with --arrivals=trace, or a drain", columns=("lower_bound",), arrivals=("trace",)
    ),
    "drain": Feature("a drain that was finished"),
    "window": Feature("a drain with --window", ("window",)),
    "own arrivals": Feature("a run with arrivals of your own", columns=("offered_rate",)),
}


def _ends(stem: str) -> tuple[str, str]:
    return f"{stem}_low", f"{stem}_high"


def _difference(stem: str) -> tuple[str, ...]:
    return f"{stem}_difference", *_ends(f"{stem}_difference")


def _of_messages(stem: str, label: str) -> Metric:
    columns = _ends(stem), (f"{stem}_sum", "finished"), _difference(stem)
    return Metric(f"mean_{stem}", label, *columns, "messages", True, least=1.0, stored_as=stem)


def _of_drains(name: str, stem: str, label: str, needs: str, **more: Any) -> Metric:
    return Metric(name, label, _ends(stem), (), _difference(stem), needs, stored_as=name, **more)


def _rate(name: str, label: str, needs: str = "") -> Metric:
    return Metric(name, label, needs=needs, is_linear=True, exists_if_unstable=True)


def _percentile(level: int, label: str) -> Metric:
    return Metric(f"p{level}_delay", f"{label} delay (slots)", _ends(f"p{level}"), needs="tails")


# By Little's law: the backlog summed over slots, per packet sent.
DELAY = Metric(
    "mean_delay",
    "Mean delay (slots)",
    _ends("ci"),
    ("area", "departures"),
    ("delay_difference", *_ends("difference")),
    is_awaited=True,
)
MAKESPAN = _of_drains("makespan", "makespan", "Makespan (slots)", "makespan")
RATIO = _of_drains("ratio", "ratio", "Makespan / lower bound", "drain", least=1.0)
SHARE = _of_drains("delivered_share", "share", "Share of packets sent", "window", is_linear=True)
_ROWS = (
    DELAY,
    _percentile(50, "Median"),
    _percentile(95, "95th-percentile"),
    _percentile(99, "99th-percentile"),
    _rate("throughput", "Throughput per port"),
    Metric("mean_backlog", "Mean backlog (packets)"),
    Metric("loss_rate", "Share of packets lost", _ends("loss"), ("lost", "offered"), (), "buffer"),
    _of_messages("completion", "Mean completion time (slots)"),
    _of_messages("slowdown", "Mean slowdown"),
    Metric("p99_slowdown", "99th-percentile slowdown", needs="messages"),
    MAKESPAN,
    RATIO,
    SHARE,
    Metric("lower_bound", "Lower bound (slots)", needs="drain"),
    Metric("configurations", "Configurations", needs="drain"),
    _rate("dark_share", "Share of slots dark", needs="optical"),
    _rate("offered_load", "Load really offered", needs="own arrivals"),
    Metric(  # which figures derive from other columns
        "scaled_backlog",
        "(1 \N{MINUS SIGN} load) \N{MULTIPLICATION SIGN} backlog",
        _ends("scaled"),
        is_linear=True,
    ),
)
METRICS = {metric.name: metric for metric in _ROWS}


def of_measure(name: str) -> Metric:
    """The metric of a measure: the mean over slots of a function of one slot."""
    return Metric(
        name,
        MEASURES.get(name, name),
        _ends(name),
        (f"{name} sum", "measured slots"),
        _difference(name),
        is_awaited=True,
        is_linear=True,
        least=-math.inf,
        negligible=1e-4,
        stored_as=f"measure {name}",
    )


def measures_among(columns: Iterable[str]) -> list[str]:
    """The names of the measures that have these columns, in their order."""
    names = list(columns)
    known = {name for metric in _ROWS for name in (*metric.columns, *metric.difference)}
    others = set(names) - known  # so a parameter `loss` is no measure, beside `loss_low`
    found = [name for name in names if {name, *_ends(name)} <= others]
    return [name for name in found if name not in {_difference(other)[0] for other in found}]


def table_for(measures: Iterable[str]) -> dict[str, Metric]:
    """`METRICS`, with a row for each of these measures."""
    return METRICS | {name: of_measure(name) for name in measures}
