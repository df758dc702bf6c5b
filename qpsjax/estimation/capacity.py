"""The search for the maximum stable load.

A probe is an ordinary run at one load, which ends stable, unstable or undecided. Overloaded
probes are quick and say where their growth would vanish, so they lead the search; the slow
probes close to the limit are needed only once on each side.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qpsjax.engine.totals import Blocks, slots_in, throughput
from qpsjax.estimation import cycles, diagnostics
from qpsjax.estimation.instability import is_levelling_off, is_unstable
from qpsjax.estimation.rules import Rule, Verdict
from qpsjax.estimation.sequential import Sequential
from qpsjax.model.traffic import Traffic

Probe = Callable[[float, Rule], dict[str, Any]]

_MAX_PROBES = 24
_CONFIDENCE = 0.98
# Long enough for a few overloaded VOQs to stand out from the many stable ones.
_PROBE_SLOTS = 16384
_PROBE_RTOL = 0.25
_GROWTH_PER_WIDTH = 1 / 16
_SATURATION_TOLERANCE = 0.0005
_THROUGHPUT_NOISE = 0.0005
_OTHER_LOAD = 0.02  # a difference between the load asked for and that offered, which gets a note


@dataclasses.dataclass(frozen=True, kw_only=True)
class Saturating(Sequential):
    """The rule at load 1: run until the throughput has stopped changing by more than `atol`."""

    may_add_replicas = tests_comeback = False  # The search itself compares with a full switch.

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        count = len(blocks)
        if slots_in(blocks) < self.min_slots or not cycles.spans_two(self.cycle, blocks):
            return None
        if not self._has_met_every_rate(blocks):
            return None
        late = np.array([throughput([block], traffic.ports) for block in blocks[count // 2 :]])
        change = late.mean() - throughput(blocks[count // 4 : count // 2], traffic.ports)
        if abs(change) + 2 * late.std(ddof=1) / math.sqrt(len(late)) > self.atol:
            return None
        if is_unstable(blocks, traffic, self.cycle):
            return Verdict("unstable", count // 2)
        if self.is_time_varying:  # its growth shows late, so only a settled backlog will do
            return Sequential.judge(dataclasses.replace(self, rtol=_PROBE_RTOL), blocks, traffic)
        return Verdict("converged", count // 2)

    def give_up(self, blocks: Blocks, traffic: Traffic, reason: str) -> Verdict:
        return Verdict("budget", len(blocks) // 2, settled=False, note=reason)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Probing(Sequential):
    """The rule below that: run until the load shows itself stable or unstable."""

    may_add_replicas = tests_comeback = False  # The search itself compares with a full switch.

    growth_tolerance: float = 0.0

    def _may_be_unstable(self, blocks: Blocks, traffic: Traffic) -> bool:
        # At any length: its `min_slots` only keeps a few overloaded VOQs from passing unseen.
        return Sequential._may_be_unstable(dataclasses.replace(self, min_slots=0), blocks, traffic)

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        verdict = super().judge(blocks, traffic)
        least = 2 * max(self.min_slots, self._fewest_slots(blocks, traffic))
        if verdict or not self.trusted or not traffic.load or slots_in(blocks) < least:
            return verdict
        if self._shortfall_of_traffic(blocks[len(blocks) // 2 :], traffic):
            return None
        if is_levelling_off(cycles.for_trends(blocks, self.cycle), traffic, self.growth_tolerance):
            return Verdict("converged", len(blocks) // 2, settled=False)
        return None


def _where_growth_vanishes(overloads: dict[float, float]) -> float:
    """Extrapolates the excess of load over throughput to zero, from the two lowest overloads."""
    (near, near_excess), *others = sorted(overloads.items())
    slope = 1.0
    if others:
        far, far_excess = others[0]
        slope = min(max((far_excess - near_excess) / (far - near), 0.05), 1.0)
    return near - near_excess / slope


def _next_load(
    low: float, high: float, guess: float, undecided: list[float], width: float
) -> float | None:
    """The most useful load to try inside the bracket, or None if there is none."""
    if undecided := [load for load in undecided if low < load < high]:
        # Loads between undecided ones would be as slow. Step away from them, further each time.
        first, last = min(undecided), max(undecided)
        reach = max(width / 2, 2 * (last - first))
        if high - last > 2 * reach:
            return last + reach
        return first - reach if first - low > 1.5 * reach else None
    if high - low <= width * (1 + 1e-9):
        return None
    if not low < guess < high:
        return (low + high) / 2
    if high - guess > 0.75 * width:
        return max(guess + max(width / 2, (high - guess) / 5), min(low + width, high - width / 2))
    return high - width


def saturation_rule(max_seconds: float) -> Rule:
    """The rule of a search's first probe."""
    return Saturating(
        confidence=_CONFIDENCE,
        atol=_SATURATION_TOLERANCE,
        min_slots=_PROBE_SLOTS,
        max_seconds=max_seconds,
    )


def _excess(figures: dict[str, Any], load: float, mean_share: float) -> float:
    """The part of a probe's load that was not carried."""
    share = figures.get("offered_rate", 0) / load or mean_share
    return load - (figures.get("throughput") or 0) / share


def _another_load(figures: dict[str, Any]) -> str:
    load = figures["load"]
    if abs((offered := figures.get("offered_load", load)) - load) <= _OTHER_LOAD:
        return ""
    return f"at load {load:g} these arrivals offer a load of {offered:.3g}"


def has_converged_to(row: dict[str, Any], width: float) -> bool:
    """Whether a search's row has a bracket of at most this width, and leaves no doubt."""
    is_narrow = row["stable_high"] - row["stable_low"] <= width * (1 + 1e-9)
    return is_narrow and row["status"] == "converged"


def find_capacity(
    probe: Probe, mean_share: float, width: float, max_seconds: float
) -> dict[str, Any]:
    """The columns of a search's row. `mean_share` is the mean port's load over the busiest's."""
    saturated = probe(1.0, saturation_rule(max_seconds))
    probes = [saturated]
    carried = saturated.get("throughput")
    overloads = {1.0: _excess(saturated, 1.0, mean_share)}
    settled = [0.0, 1.0] if saturated["status"] == "converged" else [0.0]
    undecided: list[float] = []
    rule = Probing(
        confidence=_CONFIDENCE,
        rtol=_PROBE_RTOL,
        atol=0.001,
        min_slots=_PROBE_SLOTS,
        max_seconds=max_seconds,
        growth_tolerance=_GROWTH_PER_WIDTH * width,
    )
    while True:
        high, guess = min(overloads), _where_growth_vanishes(overloads)
        # Above what it carries when backlogged, a switch is calm only until one large excursion.
        ceiling = high - overloads[high] + _THROUGHPUT_NOISE if 1 not in settled else 1
        low = max(load for load in settled if load <= min(max(ceiling, 0), high))
        metastable = [load for load in settled if low < load < high]
        load = _next_load(low, high, guess, undecided + metastable, width)
        if load is None or len(probes) == _MAX_PROBES:
            break
        load = round(load, 5)
        probes.append(probe(load, rule))
        if probes[-1]["status"] == "unstable":
            overloads[load] = _excess(probes[-1], load, mean_share)
        elif probes[-1]["status"] == "converged" or probes[-1].get("ci_high") is not None:
            settled.append(load)  # if not to the full precision
        else:
            undecided.append(load)
    notes = []
    if metastable:
        notes.append(f"load {max(metastable):g} settles from empty, but would not once backlogged")
    elif high - low > width * (1 + 1e-9):
        notes.append("loads inside the bracket did not settle or diverge within max_seconds")
    if saturated["status"] == "budget":
        notes.append("the saturation throughput was still changing")
    return {
        "status": "budget" if notes else "converged",
        "max_stable_load": min(max(round(guess, 4), low), high),
        "stable_low": low,
        "stable_high": high,
        "saturation_throughput": carried,
        "probes": len(probes),
        "note": diagnostics.joined(*notes, _another_load(probes[-1])),
        "replicas": saturated["replicas"],
        "device": saturated["device"],
        "seconds": round(sum(row["seconds"] for row in probes), 3),
        "compile_seconds": round(sum(row["compile_seconds"] for row in probes), 3),
    }
