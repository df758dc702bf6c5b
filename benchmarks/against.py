"""Times this checkout side by side with an earlier commit. Linux only.

    python -m benchmarks.against [--commit=REV] [--repeats=K] [PART...]

The two take turns, so that a machine whose speed wanders slows both.
"""

import argparse
import contextlib
import os
import statistics
import tempfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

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
from qpsjax.schedulers.catalog import SAMPLE

LAST_RELEASE = "7b4c445"
USERS = f"{ROOT}/benchmarks/users.py"
PLAIN = ("plain_qps3", "plain_islip", "longest_first", "random_shift")
OTHERS = ("block_qps3", "in_random_order", "sorted_greedy", "running_sums", "float_sums")
README_SWEEP = (
    *("--scheduler=qps-3,islip", "--pattern=uniform,diagonal", "--load=0.1:0.7:0.1"),
    "--out={}/out",
)
_TURN_SECONDS = 0.1
_NEW_SCHEDULERS = ("ocf", "iocf", "lpf", "best-of", "rotor", "srpt", "mwm:power")


class Side(NamedTuple):
    timer: Timer
    scheduler: str


class Pair(NamedTuple):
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
    with _table(earlier, "made of blocks", "µs", "the built-in", "times as long") as (_, now):
        for name, example in EXAMPLES.items():
            _row(name, _compared(Side(now, example), Side(now, name), 1, 3 * repeats))


def builtins(earlier: Path, repeats: int) -> None:
    with _table(earlier, "built in", "µs before", "µs now", "times faster") as (before, now):
        for name in "qps-1", *(one for one in SAMPLE if not one.startswith(_NEW_SCHEDULERS)):
            _row(name, _compared(Side(before, name), Side(now, name), 1, repeats))


def answers(earlier: Path, seeds: int) -> None:
    header("point", "seconds before", "seconds now", "times sooner")
    for flags in POINTS:
        rows = [
            [run(f"{flags} --seed={seed}", at) for at in (earlier, ROOT)] for seed in range(seeds)
        ]
        if any(result["status"] != "converged" for pair in rows for result in pair):
            raise SystemExit(f"{flags} did not converge, so its time is that of no answer")
        before, now = (statistics.fmean(pair[at]["seconds"] for pair in rows) for at in (0, 1))
        row(f"`{flags}`", f"{before:.2f}", f"{now:.2f}", f"{before / now:.1f}")


def waits(earlier: Path, repeats: int) -> None:
    """Whole processes, each with a cache of its own. All but the first have run once before."""
    estimate = f"import qpsjax; qpsjax.estimate('{USERS}:longest_first', load=0.5)"
    cases = {
        "the README's sweep, with an empty cache": ["-m", "qpsjax", "run", *README_SWEEP],
        "`estimate` of `longest_first`": ["-c", estimate],
        "a default point": ["-m", "qpsjax", "run", "--load=0.75"],
    }
    header("whole process", "seconds before", "now", "times sooner", "MiB before", "now")
    for place, (label, arguments) in enumerate(cases.items()):
        turns = []
        for _ in range(repeats):
            turn = []
            for source in earlier, ROOT:
                with tempfile.TemporaryDirectory() as cache:
                    words = [word.replace("{}", cache) for word in arguments]
                    runs = [
                        timed(*words, source=source, cache=cache) for _ in range(1 + bool(place))
                    ]
                turn.append(runs[-1])
            old, new = turn
            seconds = old.seconds, new.seconds, old.seconds / new.seconds
            turns.append((*seconds, old.peak_mebibytes, new.peak_mebibytes))
        row(label, *(f"{statistics.median(one):.3g}" for one in zip(*turns, strict=True)))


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
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
        os.environ["XDG_CACHE_HOME"], cores = cache, len(os.sched_getaffinity(0))
        print(f"Against {options.commit}; JAX {metadata.version('jax')}; N = 64; {cores} cores")
        for name in options.parts or parts:
            parts[name](earlier, options.repeats)


if __name__ == "__main__":
    main()
