"""Prints what a drain costs on one core, as Markdown tables. Linux only.

Times are CPU time without compilation, and medians of turns that alternate.
"""

import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import qpsjax
from benchmarks.commands import header, row
from qpsjax.lowering import compiler
from qpsjax.model.demands import Demands
from validation import plain_drain

PORTS, PACKETS, DELAY = 64, 10_000, 20
_TURNS, _DEMANDS, _PLAIN_DEMANDS = 5, 32, 2
_SCHEDULERS = [
    *({"scheduler": name} for name in ("eclipse", "solstice", "bvn")),
    *({"scheduler": name, "hold": "gated"} for name in ("mwm", "qps-3", "rotor")),
]


def _drain(scale: int = 1, **settings: Any) -> qpsjax.Drain:
    size: dict[str, Any] = {
        "packets": scale * PACKETS,
        "reconfiguration": scale * DELAY,
        "replicas": _DEMANDS,
    }
    return qpsjax.drain(pattern="sparse", ports=PORTS, **size, **settings)[0]


def _seconds(*sides: Callable[[], object]) -> np.ndarray:
    """A (turns, sides) table. The first turn, which compiles, is left out."""

    def timed(side: Callable[[], object]) -> float:
        began = time.process_time()
        side()
        return time.process_time() - began

    return np.array([list(map(timed, sides)) for _ in range(1 + _TURNS)])[1:]


def longer_holds() -> None:
    """Ten times the packets and the delay."""
    times = ("ms a demand", "at ten times", "times as long")
    header("scheduler", *times, "configurations", "at ten times")
    for settings in _SCHEDULERS:
        sides = [partial(_drain, scale, **settings) for scale in (1, 10)]
        seconds = _seconds(*sides)
        row(
            ", ".join(settings.values()),
            *(f"{1e3 * value / _DEMANDS:.3g}" for value in np.median(seconds, axis=0)),
            f"{np.median(seconds[:, 1] / seconds[:, 0]):.2f}",
            *(f"{side().configurations:.0f}" for side in sides),
        )


def against_scipy() -> None:
    """Eclipse beside a plain loop that calls `linear_sum_assignment` for every length."""
    same: dict[str, Any] = {"name": "sparse", "packets": PACKETS, "window": None, "seed": 0}
    demands = Demands("", np.eye(PORTS), 1.0, **same).numbered(range(_PLAIN_DEMANDS))

    def plain() -> None:
        for demand in demands:
            plain_drain.drain(demand, plain_drain.eclipse, DELAY)

    seconds = _seconds(partial(_drain, scheduler="eclipse"), plain) / [_DEMANDS, _PLAIN_DEMANDS]
    header("scheduler", "ms a demand", "over SciPy", "times faster")
    times = (f"{1e3 * value:.3g}" for value in np.median(seconds, axis=0))
    row("eclipse", *times, f"{np.median(seconds[:, 1] / seconds[:, 0]):.1f}")


def compilations() -> None:
    """A sweep of a size that nothing has compiled for."""
    before = compiler.start_compiling.cache_info().misses
    patterns, delays = ["sparse", "moe", "all_to_all"], [0, 5, 50]
    rows = qpsjax.drain(
        "eclipse", pattern=patterns, ports=16, packets=[300, 3000], reconfiguration=delays
    )
    header("rows of one scheduler and size", "programs compiled: to start, and to run")
    row(len(rows), compiler.start_compiling.cache_info().misses - before)


if __name__ == "__main__":
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # before JAX counts the cores
    against_scipy()
    longer_holds()
    compilations()
