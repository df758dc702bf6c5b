"""Prints qpsjax's speed as Markdown tables, beside any peers given. Linux only.

Run it on an idle machine, and compare figures within one run.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import jax

from benchmarks import peers
from benchmarks.commands import POINTS, header, row, run
from benchmarks.timing import LOAD, Case, measure, ratio
from qpsjax.errors import QpsjaxError

SCHEDULERS = (
    *("qps-1", "qps-3", "qps-3:sampler=gumbel", "islip", "mwm", "pim", "ilqf"),
    *("maximal", "serena", "qps-islip", "qps-serena", "sw-qps", "sb-qps"),
)
_YARDSTICK_SLOTS = {"qps-1": 200_000, "qps-3": 200_000, "islip": 200_000, "mwm": 15_000}
_REPEATS = 3


def time_yardstick(binary: Path, scheduler: str, ports: int, load: float) -> float | None:
    """Microseconds per slot of the scalar C yardstick, or None if it lacks the scheduler."""
    if scheduler not in _YARDSTICK_SLOTS:
        return None
    command = [binary.resolve(), scheduler, "uniform", ports, load, _YARDSTICK_SLOTS[scheduler]]
    return json.loads(subprocess.check_output(list(map(str, command))))["us_per_slot"]


def _best(timer: Callable[..., float | None], binary: Path | None, name: str) -> float | None:
    if binary is None:
        return None
    times = (timer(binary, name, Case().ports, LOAD) for _ in range(_REPEATS))
    return min(filter(None, times), default=None)


def against_peers(options: argparse.Namespace) -> None:
    """A slot of each scheduler, beside the other simulators'."""
    header("scheduler", "qpsjax µs", "authors' µs", "times faster", "yardstick µs", "x yardstick")
    for name in SCHEDULERS:
        ours = measure(Case(name)).microseconds
        peer = _best(peers.time_cpp_peer, options.cpp_peer, name)
        if name != "mwm" or peer is None:  # the other's MWM is ten times slower
            other = _best(peers.time_qps_r_peer, options.qps_r_peer, name)
            peer = min(filter(None, [peer, other]), default=None)
        yardstick = _best(time_yardstick, options.yardstick, name)
        row(
            name,
            f"{ours:.2f}",
            *((f"{peer:.1f}", f"{peer / ours:.1f}") if peer else "--"),
            *((f"{yardstick:.2f}", f"{ours / yardstick:.2f}") if yardstick else "--"),
        )


def scaling() -> None:
    """A slot of QPS-3, by replicas, size and arrivals."""
    cores = len(os.sched_getaffinity(0))
    cases = {
        "1 replica": Case(replicas=1),
        "32 replicas": Case(),
        f"{cores} cores": Case(replicas=16 * max(cores, 2), cores=cores),
        "256 replicas": Case(replicas=256),
        "4096 replicas": Case(replicas=4096),
        "N = 8, 256 replicas": Case(ports=8, replicas=256),
        "N = 512, 8 replicas": Case(ports=512, replicas=8),
        "tails": Case(tails=True),
        "onoff, burst 16": Case(arrivals="onoff", burst=16),
        "onoff_spread, burst 16": Case(arrivals="onoff_spread", burst=16),
        "independent": Case(arrivals="independent"),
        "markov, burst 16": Case(arrivals="markov", burst=16),
    }
    header("QPS-3", "time per port, beside 32 replicas", "peak MiB")
    found = {label: measure(case) for label, case in cases.items()}
    per_port = {label: found[label].microseconds / case.ports for label, case in cases.items()}
    for label in cases:
        row(label, f"{per_port[label] / per_port['32 replicas']:.1f}", found[label].peak_mebibytes)


def estimators() -> None:
    """The seconds until some points converge, with control variates and without."""
    cost = ratio(Case(replicas=1, controlled=True), Case(replicas=1))
    print(f"\nWith control variates, a slot of QPS-3 takes {cost:.2f} times as long.")
    header("point", "seconds", "with --estimator=plain", "times sooner")
    for flags in POINTS:
        default, plain = (run(f"{flags} {more}")["seconds"] for more in ("", "--estimator=plain"))
        row(f"`{flags}`", f"{default:.2f}", f"{plain:.1f}", f"{plain / default:.1f}")


def on_accelerator(platform: str) -> None:
    """A slot of each scheduler, by replicas."""
    cores = len(os.sched_getaffinity(0))
    header("scheduler", "replicas", "µs", "device")
    for name in SCHEDULERS:
        for replicas in (1024, 4096, 16384):
            found = measure(Case(name, replicas=replicas, cores=cores, platform=platform))
            row(name, replicas, f"{found.microseconds:.4f}", found.device)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--qps_r_peer", type=Path, help="switch-simulator-qps-r's ssched_simulator")
    parser.add_argument("--cpp_peer", type=Path, help="switch-simulator-cpp's build directory")
    parser.add_argument("--yardstick", type=Path, help="the scalar C yardstick")
    parser.add_argument("--platform", default="cpu", choices=["cpu", "gpu"])
    options = parser.parse_args()
    for path in filter(None, (options.qps_r_peer, options.cpp_peer, options.yardstick)):
        if not path.exists():
            parser.error(f"{path} does not exist")
    print(f"JAX {jax.__version__}; µs per switch-slot; N = 64, uniform, load {LOAD}")
    try:
        if options.platform == "cpu":
            against_peers(options)
            scaling()
            estimators()
        else:
            on_accelerator(options.platform)
    except (QpsjaxError, peers.PeerError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
