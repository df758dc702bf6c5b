"""The search for the maximum stable load.

A probe is an ordinary run at one load, which ends stable, unstable or undecided. Overloaded
probes are quick and say where their growth would vanish, so they lead the search; the slow
probes close to the limit are needed only once on each side.
"""

from collections.abc import Callable
from typing import Any

from qpsjax.estimation.probes import Probing, Saturating
from qpsjax.estimation.rules import Rule

Probe = Callable[[float, Rule], dict[str, Any]]

_MAX_PROBES = 24
_CONFIDENCE = 0.98
# Long enough for a few overloaded VOQs to stand out from the many stable ones.
_PROBE_SLOTS = 16384
_PROBE_RTOL = 0.25
_GROWTH_PER_WIDTH = 1 / 16
_SATURATION_TOLERANCE = 0.0005
_THROUGHPUT_NOISE = 0.0005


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
    return Saturating(_CONFIDENCE, 0, _SATURATION_TOLERANCE, _PROBE_SLOTS, max_seconds)


def find_capacity(
    probe: Probe, mean_share: float, width: float, max_seconds: float
) -> dict[str, Any]:
    """Result columns by name. `mean_share` is the mean port's load over the busiest port's."""
    saturated = probe(1.0, saturation_rule(max_seconds))
    probes = [saturated]
    carried = saturated.get("throughput")
    overloads = {1.0: 1 - (carried or 0) / mean_share}
    settled = [0.0, 1.0] if saturated["status"] == "converged" else [0.0]
    undecided: list[float] = []
    tolerance = _GROWTH_PER_WIDTH * width
    rule = Probing(
        _CONFIDENCE, _PROBE_RTOL, 0.001, _PROBE_SLOTS, max_seconds, growth_tolerance=tolerance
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
            overloads[load] = load - probes[-1]["throughput"] / mean_share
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
        "note": "; ".join(notes),
        "replicas": saturated["replicas"],
        "device": saturated["device"],
        "seconds": round(sum(one["seconds"] for one in probes), 3),
        "compile_seconds": round(sum(one["compile_seconds"] for one in probes), 3),
    }
