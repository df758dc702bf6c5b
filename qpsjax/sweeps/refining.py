"""Whether a stored point is as precise as a later command asks.

One that is not runs again from its first slot, and so ends as it would in a new directory. Its
stored figures stay until better ones are there. If the new run ends on its budget without any,
the record gains `fell_short`, which says how that run ended.
"""

from typing import Any

import numpy as np

from qpsjax.estimation.capacity import Probing
from qpsjax.estimation.draining import Draining
from qpsjax.estimation.intervals import Interval
from qpsjax.estimation.quantity import Figures
from qpsjax.estimation.rules import Rule
from qpsjax.estimation.sequential import Sequential
from qpsjax.meters.messages import lack_of_large_messages
from qpsjax.metrics import DELAY, METRICS, RATIO, SHARE, Metric
from qpsjax.model.sizes import class_of
from qpsjax.results.columns import is_drain
from qpsjax.sweeps.points import Point

Record = dict[str, Any]  # a stored point
_ROUNDING = 1 + 1e-9  # An interval's ends went through another machine's arithmetic.


def goal_of(rule: Rule) -> dict[str, Any]:
    """The settings of a rule that may differ between the points of one directory."""
    if isinstance(rule, Probing):
        return {"growth_tolerance": rule.growth_tolerance}
    if isinstance(rule, Draining):
        return {"rtol": rule.rtol} if rule.rtol else {}
    if type(rule) is not Sequential:
        return {}
    numbers = {name: getattr(rule, name) for name in ("rtol", "atol", "min_slots")}
    return numbers | {"stop_on": sorted(rule.stop_on)}


def _is_tight(record: Record, metric: Metric, rule: Sequential | Draining) -> bool:
    value, *ends = (record["figures"].get(column) for column in metric.columns)
    scale = value if metric.name in METRICS else record.get("settled", {}).get(metric.name)
    if value is None or scale is None or None in ends:
        return False
    return Interval(value, *ends).half_width <= _ROUNDING * rule.allowed(metric, scale)


def _has_enough_messages(record: Record, point: Point, rule: Sequential) -> bool:
    """No interval shows that too few of the largest have been seen for this precision."""
    if (sizes := point.traffic.sizes) is None:
        return True
    counts, delay = np.zeros(sizes.by_class.shape[1], int), record["figures"]["mean_delay"]
    for row in record.get("by_size", ()):
        counts[class_of(row["size_high"])] = row["messages"]
    rtol = rule.allowed(DELAY, delay) / delay if delay else 1.0
    return not lack_of_large_messages(sizes, counts, rule.confidence, rtol)


def _has_the_precision(record: Record, point: Point) -> bool:
    """Whether its figures are those of a run that the point's rule could have ended."""
    figures, rule = record["figures"], point.rule
    if isinstance(rule, Draining) and rule.rtol:
        has_enough = figures["status"] == "converged" or figures["replicas"] >= rule.least
        return has_enough and all(_is_tight(record, metric, rule) for metric in rule.awaited)
    if type(rule) is not Sequential:
        return False
    if figures["measured_slots"] < rule.min_slots:
        return False
    if figures["status"] == "converged" and figures.get("mean_delay") is None:
        return True  # No packets arrive.
    return figures["status"] == "unstable" or (
        all(_is_tight(record, metric, rule) for metric in point.metrics if rule.awaits(metric))
        and _has_enough_messages(record, point, rule)
    )


def satisfies(record: Record, point: Point) -> bool:
    """Whether a stored point reached a verdict that holds under this point's rule too."""
    figures, goal, earlier = record["figures"], goal_of(point.rule), record.get("goal")
    if figures["status"] == "budget":
        return False
    if not goal or goal == earlier:
        return True
    if isinstance(point.rule, Probing):
        # A probe without an interval only showed its growth to be within the tolerance of its day.
        has_settled = figures["status"] == "unstable" or figures.get("ci_high") is not None
        return has_settled or (earlier or {}).get("growth_tolerance", 1) <= goal["growth_tolerance"]
    return _has_the_precision(record, point)


def may_converge_now(record: Record, point: Point) -> bool:
    """Whether a point that ended on its budget had come far enough for these other settings."""
    is_other_goal = record.get("goal") != goal_of(point.rule)
    is_unfinished = record["figures"]["status"] == "budget"
    return is_unfinished and is_other_goal and _has_the_precision(record, point)


def last_run(record: Record) -> Record:
    """The part of a record that says what its latest run ran out of; or nothing, if it did not."""
    return record if record["figures"]["status"] == "budget" else record.get("fell_short", {})


def _work(figures: Figures) -> int:
    """The slots of all replicas, or the demands of a drain."""
    if is_drain(figures):
        return figures["replicas"]
    return figures["replicas"] * (figures["warmup_slots"] + figures["measured_slots"])


def to_store(new: Record, stored: Record | None) -> Record:
    """The new record, unless its budget ended with less than the stored one has."""
    figures = new["figures"]
    if not stored or figures["status"] != "budget" or stored["figures"]["status"] == "budget":
        return new
    has_interval = any(figures.get(m.columns[-1]) is not None for m in (DELAY, RATIO, SHARE))
    if has_interval and _work(figures) >= _work(stored["figures"]):
        return new
    limits = {name: new[name] for name in ("ran_out_at", "outgrew") if name in new}
    return stored | {"fell_short": limits | {"note": figures["note"]}}


def without_shortfall(record: Record) -> Record:
    """The record as it was before a run that fell short."""
    return {name: part for name, part in record.items() if name != "fell_short"}


def status_of(record: Record) -> Figures:
    """A row's `status` and `note`. Figures that are less precise than was last asked say so."""
    status, note = record["figures"]["status"], record["figures"].get("note", "")
    if "fell_short" not in record:
        return {"status": status, "note": note}
    earlier = f"these figures are of an earlier run, which was {status} under other settings"
    later = f"in the new run {record['fell_short']['note']}"
    return {"status": "budget", "note": "; ".join(filter(None, [earlier, note, later]))}
