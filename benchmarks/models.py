"""Prints what measures, arrivals, optical switches, ages and messages cost. Linux only."""

import json
import statistics
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.commands import ROOT, header, one_core_timer, row, run, timed

_FRAMES = {"reconfiguration": 10, "hold": "frame:slots=40"}
_WEBSEARCH = {"arrivals": "messages", "sizes": "websearch", "load": 0.6}
_COINS = {"arrivals": f"{ROOT}/benchmarks/users.py:coins", "ports": 16}
# The settings of two runs, whose times are compared.
_PAIRS: list[tuple[dict[str, Any], dict[str, Any]]] = [
    ({"measure": "longest_queue"}, {}),
    ({"measure": "matching_size"}, {}),
    (_COINS, {"arrivals": "independent", "ports": 16}),
    ({"scheduler": "mwm", **_FRAMES}, {"scheduler": "mwm"}),
    ({"scheduler": "ocf"}, {"scheduler": "mwm"}),
    ({"scheduler": "iocf"}, {"scheduler": "ilqf"}),
    (_WEBSEARCH, {"load": 0.6}),
    ({"scheduler": "islip", **_WEBSEARCH}, {"scheduler": "islip", "load": 0.6}),
    ({"scheduler": "srpt", **_WEBSEARCH}, {"scheduler": "greedy", "load": 0.6}),
]
_TURNS, _SLOTS, _TRACE_PORTS = 9, 2**15, 64


def slots() -> None:
    """The time of a slot with each feature, over that without."""
    header("run", "beside", "times as long")
    length = {"slots": _SLOTS, "warmup": _SLOTS, "replicas": 1, "load": 0.75}
    with one_core_timer(ROOT) as estimate:
        for pair in _PAIRS:
            turns = [[estimate(length | side).seconds for side in pair] for _ in range(_TURNS)]
            ratio = statistics.median(first / second for first, second in turns)
            row(*(" ".join(map(str, side.values())) or "-" for side in pair), f"{ratio:.2f}")


def waits() -> None:
    """The seconds until a mean slowdown converges."""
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
    """The time and memory of long replays."""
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
