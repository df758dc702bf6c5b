"""Times this checkout side by side with an earlier commit. Linux only.

    python -m benchmarks.against [--commit=REV] [--repeats=K] [PART...]

The two take turns, so that a machine whose speed wanders slows both.
"""

import argparse
import compileall
import contextlib
import os
import statistics
import tempfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.commands import (
    EXAMPLES,
    POINTS,
    ROOT,
    Timer,
    checked_out,
    header,
    one_core_timer,
    row,
    run,
    timed,
)
from benchmarks.models import write_trace
from qpsjax.schedulers.catalog import SAMPLE

LAST_RELEASE = "f2a555f"
USERS = f"{ROOT}/benchmarks/users.py"
PLAIN = ("plain_qps3", "plain_islip", "longest_first", "random_shift")
OTHERS = ("block_qps3", "in_random_order", "sorted_greedy", "running_sums", "float_sums")
COMMANDS = {
    "one point": "--load=0.75",
    "the README's sweep": "--scheduler=qps-3,islip --pattern=uniform,diagonal "
    "--load=0.1:0.7:0.1 --out=OUT",
    "six buffer sizes": "--ports=16 --load=0.7 --buffer=4,6,8,12,16,24 --rtol=0.05",
    "delays and frames": "--scheduler=mwm,qps-3 --ports=16 --load=0.4 --reconfiguration=2,5 "
    "--hold=frame:slots=20,frame:slots=40,frame:slots=80 --rtol=0.05",
    "a tiny switch": "--scheduler=qps-2 --ports=3 --load=0.03 --rtol=0.04",
    "a user's scheduler": f"--scheduler={USERS}:longest_first --load=0.5",
    "a million messages, iSLIP": "--scheduler=islip --arrivals=trace --pattern=TRACE --out=OUT",
    "a million messages, QPS-3": "--arrivals=trace --pattern=TRACE --out=OUT",
}
_TURN_SECONDS = 0.1
_LEFT_OUT = ("srpt", "bvn", "solstice", "eclipse")  # they need messages, or an optical switch


class Side(NamedTuple):
    """A scheduler, and the commit that runs it."""

    timer: Timer
    scheduler: str


class Pair(NamedTuple):
    """The times of two sides."""

    first: float  # microseconds per switch-slot: the median of the turns
    second: float
    ratio: float  # the median of those within a turn
    is_same: bool


def _compared(first: Side, second: Side, replicas: int, repeats: int) -> Pair:
    def turn(slots: int) -> list[tuple[float, float]]:
        common = {"load": 0.75, "warmup": slots, "slots": slots, "replicas": replicas}
        found = (side.timer(common | {"scheduler": side.scheduler}) for side in (first, second))
        return [
            (1e6 * max(one.seconds, 1e-3) / (2 * slots * replicas), one.mean_delay) for one in found
        ]

    slots = 32
    for _ in range(3):  # until the faster side takes long enough to time
        quickest = min(microseconds for microseconds, _ in turn(slots))
        slots = max(int(1e6 * _TURN_SECONDS / (2 * replicas * quickest)), 32)
    turns = [turn(slots) for _ in range(repeats)]
    (_, delay), (_, other) = turns[0]
    times = [(one, two, one / two) for (one, _), (two, _) in turns]
    before, now, ratio = map(statistics.median, zip(*times, strict=True))
    return Pair(before, now, ratio, delay == other)


@contextlib.contextmanager
def _table(earlier: Path, *headings: str) -> Iterator[tuple[Timer, Timer]]:
    header(*headings, "same numbers")
    with one_core_timer(earlier) as before, one_core_timer(ROOT) as now:
        yield before, now


def _row(name: str, pair: Pair) -> None:
    row(name, *(f"{figure:.2f}" for figure in pair[:3]), "yes" if pair.is_same else "no")


def users(earlier: Path, repeats: int) -> None:
    """Each commit at the better of 1 and 8 replicas."""
    gains = {}
    with _table(earlier, "a user's", "µs before", "µs now", "times faster") as timers:
        for name in (*PLAIN, *OTHERS):
            before, now = (Side(timer, f"{USERS}:{name}") for timer in timers)
            pairs = [_compared(before, now, replicas, repeats) for replicas in (1, 8)]
            old, new = min(pair.first for pair in pairs), min(pair.second for pair in pairs)
            gains[name] = old / new
            _row(name, Pair(old, new, gains[name], all(pair.is_same for pair in pairs)))
    mean = statistics.geometric_mean(gains[name] for name in PLAIN)
    row(f"geometric mean of the first {len(PLAIN)}", "", "", f"{mean:.2f}", "")


def examples(earlier: Path, repeats: int) -> None:
    """Schedulers made of public blocks, beside the built-ins that they repeat."""
    with _table(earlier, "made of blocks", "µs", "the built-in", "times as long") as (_, now):
        for name, example in EXAMPLES.items():
            _row(name, _compared(Side(now, example), Side(now, name), 1, 3 * repeats))


def builtins(earlier: Path, repeats: int) -> None:
    """A slot of each built-in scheduler."""
    with _table(earlier, "built in", "µs before", "µs now", "times faster") as (before, now):
        for name in "qps-1", *(one for one in SAMPLE if not one.startswith(_LEFT_OUT)):
            _row(name, _compared(Side(before, name), Side(now, name), 1, repeats))


def answers(earlier: Path, seeds: int) -> None:
    """The seconds until some points converge."""
    header("point", "seconds before", "seconds now", "times sooner")
    for flags in POINTS:
        rows = [
            [run(f"{flags} --seed={seed}", at) for at in (earlier, ROOT)] for seed in range(seeds)
        ]
        if any(result["status"] != "converged" for pair in rows for result in pair):
            raise SystemExit(f"{flags} did not converge, so its time is that of no answer")
        before, now = (statistics.fmean(pair[at]["seconds"] for pair in rows) for at in (0, 1))
        row(f"`{flags}`", f"{before:.2f}", f"{now:.2f}", f"{before / now:.1f}")


def _twice(flags: str, source: Path) -> list[float]:
    """The seconds of a command with an empty cache, and then with the cache that it left."""
    with tempfile.TemporaryDirectory() as cache:
        commands = (flags.replace("OUT", f"{cache}/{turn}").split() for turn in range(2))
        return [
            timed("-m", "qpsjax", "run", *words, source=source, cache=cache).seconds
            for words in commands
        ]


def waits(earlier: Path, repeats: int) -> None:
    """Whole commands, with an empty cache and with a full one."""
    header(
        "whole command",
        *(f"{c}: {h}" for c in ("empty", "full") for h in ("before", "now", "times sooner")),
    )
    with tempfile.TemporaryDirectory() as folder:
        write_trace(trace := Path(folder, "trace.csv"), 10**6, gaps=0)
        for label, flags in COMMANDS.items():
            flags = flags.replace("TRACE", str(trace))
            before, now = np.swapaxes(
                [[_twice(flags, at) for at in (earlier, ROOT)] for _ in range(repeats)], 0, 1
            )
            medians = np.median([before, now, before / now], axis=1)
            row(label, *(f"{figure:.2f}" for figure in medians.T.flat))


def sweeps(earlier: Path, repeats: int) -> None:
    """Of this checkout alone: the earlier one may take hours."""
    header("points of 64 slots", "seconds", "again, when finished")
    for loads in ("0.5", "0.005:0.5:0.005", "0.001:0.5:0.0005", "0.00005:0.5:0.00005"):
        with tempfile.TemporaryDirectory() as out:
            flags = f"--ports=4 --load={loads} --slots=64 --replicas=4 --out={out}".split()
            if loads == "0.5":
                run(" ".join(flags[:-1]))  # fills the cache
            (table, first, _), (_, again, _) = (
                timed("-m", "qpsjax", "run", *flags) for _ in range(2)
            )
        row(table.count("\n") - 1, f"{first:.1f}", f"{again:.1f}")


def main() -> None:
    parts = {part.__name__: part for part in (users, examples, builtins, answers, waits, sweeps)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=LAST_RELEASE)
    parser.add_argument("--repeats", "--seeds", type=int, default=5, help="turns, or seeds")
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    options = parser.parse_args()
    if not set(options.parts) <= parts.keys():
        parser.error(f"the parts are {', '.join(parts)}")
    with checked_out(options.commit) as earlier, tempfile.TemporaryDirectory() as cache:
        compileall.compile_dir(ROOT / "qpsjax", quiet=1)
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
        os.environ["XDG_CACHE_HOME"], cores = cache, len(os.sched_getaffinity(0))
        print(f"Against {options.commit}; JAX {metadata.version('jax')}; N = 64; {cores} cores")
        for name in options.parts or parts:
            parts[name](earlier, options.repeats)


if __name__ == "__main__":
    main()
