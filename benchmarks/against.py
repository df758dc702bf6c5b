"""Times this checkout side by side with an earlier commit. Linux only.

    python -m benchmarks.against [--commit=REV] [--seeds=K] [answers] [slots] [start] [sweeps]

The two take turns, so that a machine whose speed wanders slows both.
"""

import argparse
import os
import statistics
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.commands import ROOT, checked_out, header, one_core_timer, row, run, timed

FIRST_RELEASE = "f0771a1"
POINTS = (
    "--load=0.79",
    "--load=0.75 --rtol=0.002",
    "--load=0.02",
    "--scheduler=islip --load=0.95",
    "--scheduler=mwm --pattern=diagonal --load=0.95",
    "--pattern=quasi_diagonal --load=0.75 --arrivals=onoff --burst=64",
    "--scheduler=mwm --load=0.75 --arrivals=onoff --burst=32 --rtol=0.02",
)
SLOTS: dict[str, dict[str, Any]] = {
    "QPS-3": {"slots": 2048},
    "iSLIP": {"scheduler": "islip", "slots": 2048},
    "MWM": {"scheduler": "mwm", "slots": 512},
    "QPS-3, `independent`": {"arrivals": "independent", "slots": 1024},
    "QPS-3, `markov`, burst 16": {"arrivals": "markov", "burst": 16, "slots": 1024},
}
_REPLICAS = 32


def answers(earlier: Path, seeds: int) -> None:
    header("point", "seconds before", "seconds now", "times sooner")
    gains = []
    for flags in POINTS:
        rows = [
            [run(f"{flags} --seed={seed}", at) for at in (earlier, ROOT)] for seed in range(seeds)
        ]
        if any(result["status"] != "converged" for pair in rows for result in pair):
            raise SystemExit(f"{flags} did not converge, so its time is that of no answer")
        before, now = (statistics.fmean(pair[at]["seconds"] for pair in rows) for at in (0, 1))
        gains.append(before / now)
        row(f"`{flags}`", f"{before:.2f}", f"{now:.2f}", f"{gains[-1]:.1f}")
    row("geometric mean", "", "", f"{statistics.geometric_mean(gains):.1f}")


def slots(earlier: Path, repeats: int) -> None:
    """Medians over short turns. Each ratio is of two runs in one turn."""
    header("one core", "µs per switch-slot before", "now", "times faster", "now over QPS-3")
    with one_core_timer(earlier) as before, one_core_timer(ROOT) as now:

        def microseconds(own: dict[str, Any]) -> list[float]:
            settings = own | {"load": 0.75, "warmup": own["slots"], "replicas": _REPLICAS}
            return [1e6 * at(settings) / (2 * own["slots"] * _REPLICAS) for at in (before, now)]

        turns = np.array([list(map(microseconds, SLOTS.values())) for _ in range(5 * repeats)])
    for name, (old, new) in zip(SLOTS, turns.transpose(1, 2, 0), strict=True):
        figures = (old, new, old / new, new / turns[:, 0, 1])
        row(name, *(f"{np.median(figure):.2f}" for figure in figures))


def start(earlier: Path, repeats: int) -> None:
    header("a cached default point", "whole command", "importing JAX", "simulating", "the rest")
    sources, rounds = {"before": earlier, "now": ROOT}, range(2 * repeats + 1)
    turns = [
        (timed("-c", "import jax")[1], *(run("--load=0.75", at) for at in sources.values()))
        for _ in rounds
    ]
    imports, *results = zip(*turns[1:], strict=True)  # the first turn fills the cache
    importing = statistics.median(imports)
    for label, found in zip(sources, results, strict=True):
        whole, simulating = (
            statistics.median(one[key] for one in found) for key in ("wall", "seconds")
        )
        parts = (whole, importing, simulating, whole - importing - simulating)
        row(label, *(f"{part:.2f}" for part in parts))


def sweeps(earlier: Path, repeats: int) -> None:
    """Of this checkout alone: the earlier one may take hours."""
    header("points of 64 slots", "seconds", "again, when finished")
    for loads in ("0.5", "0.005:0.5:0.005", "0.001:0.5:0.0005", "0.00005:0.5:0.00005"):
        with tempfile.TemporaryDirectory() as out:
            flags = f"--ports=4 --load={loads} --slots=64 --replicas=4 --out={out}".split()
            if loads == "0.5":
                run(" ".join(flags[:-1]))  # fills the cache
            (table, first), (_, again) = (timed("-m", "qpsjax", "run", *flags) for _ in range(2))
        row(table.count("\n") - 1, f"{first:.1f}", f"{again:.1f}")


def main() -> None:
    parts = {part.__name__: part for part in (answers, slots, start, sweeps)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=FIRST_RELEASE)
    parser.add_argument("--seeds", type=int, default=3, help="or repeats")
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    options = parser.parse_args()
    if not set(options.parts) <= parts.keys():
        parser.error(f"the parts are {', '.join(parts)}")
    with checked_out(options.commit) as earlier, tempfile.TemporaryDirectory() as cache:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        print(f"Against {options.commit}; N = 64; {len(os.sched_getaffinity(0))} cores")
        for name in options.parts or parts:
            parts[name](earlier, options.seeds)


if __name__ == "__main__":
    main()
