"""Prints what optical switches, ages, messages and traces cost, as Markdown tables. Linux only."""

import json
import statistics
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.commands import ROOT, Timer, header, one_core_timer, row, run, timed

_FRAMES = {"reconfiguration": 10, "hold": "frame:slots=40"}
_WEBSEARCH = {"arrivals": "messages", "sizes": "websearch"}
# A scheduler and its settings; the scheduler to compare with, under none; and the load.
_PAIRS: list[tuple[str, dict[str, Any], str, float]] = [
    ("mwm", _FRAMES, "mwm", 0.75),
    ("ocf", {}, "mwm", 0.75),
    ("iocf", {}, "ilqf", 0.75),
    ("qps-3", _WEBSEARCH, "qps-3", 0.6),
    ("islip", _WEBSEARCH, "islip", 0.6),
    ("srpt", _WEBSEARCH, "greedy", 0.6),
]
_TURNS, _SLOTS, _TRACE_PORTS = 9, 2**15, 64


def _microseconds(estimate: Timer, **settings: Any) -> float:
    length = {"slots": _SLOTS, "warmup": _SLOTS, "replicas": 1}
    return 1e6 * estimate(settings | length).seconds / (2 * _SLOTS)


def slots() -> None:
    header("scheduler", "with", "µs", "beside", "µs", "times as long")
    with one_core_timer(ROOT) as estimate:
        for name, more, other, load in _PAIRS:
            sides = {"scheduler": name, **more}, {"scheduler": other}
            turns = [
                [_microseconds(estimate, **one, load=load) for one in sides] for _ in range(_TURNS)
            ]
            own, plain = np.median(turns, axis=0)
            ratio = statistics.median(first / second for first, second in turns)
            words = " ".join(map(str, more.values())) or "-"
            row(name, words, f"{own:.1f}", other, f"{plain:.1f}", f"{ratio:.2f}")


def waits() -> None:
    header("scheduler", "seconds to 5% under websearch", "mean slowdown")
    for name in ("qps-3", "islip"):
        found = run(
            f"--scheduler={name} --arrivals=messages --sizes=websearch --load=0.6 --rtol=0.05"
        )
        half = found["slowdown_high"] - found["mean_slowdown"]
        row(name, f"{found['seconds']:.0f}", f"{found['mean_slowdown']:.1f} ± {half:.1f}")


def write_trace(path: Path, count: int, gaps: int) -> None:
    """Sizes of 1 to 7 packets at load 0.5, with so many gaps of ten million slots."""
    rng = np.random.default_rng(0)
    times = np.sort(rng.integers(count * 8 // _TRACE_PORTS, size=count))
    times += 10**7 * (np.arange(count) * (gaps + 1) // count)
    ends, sizes = rng.integers(_TRACE_PORTS, size=(2, count)), rng.integers(1, 8, count)
    table = np.column_stack([times, *ends, sizes])
    np.savetxt(path, table, "%d", ",", header="time,src,dst,packets", comments="")


def traces() -> None:
    header("scheduler", "messages", "slots", "seconds", "of the whole command", "peak MiB")
    with tempfile.TemporaryDirectory() as folder:
        for count, gaps in (250_000, 0), (10**6, 0), (10**6, 100):
            write_trace(path := Path(folder, f"{count}-{gaps}.csv"), count, gaps)
            for name in ("islip", "qps-3"):
                flags = f"--scheduler={name}", f"--pattern={path}", f"--out={path}-{name}"
                command = "-m", "qpsjax", "run", "--arrivals=trace", "--format=json", *flags
                printed, wall, peak = timed(*command)
                (found,) = json.loads(printed)
                span = f"{found['makespan']:,.0f}"
                row(name, f"{count:,}", span, f"{found['seconds']:.1f}", f"{wall:.0f}", peak)


if __name__ == "__main__":
    slots()
    waits()
    traces()
