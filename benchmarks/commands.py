"""Runs the command line of this checkout, or of an earlier commit, and prints tables."""

import compileall
import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parent.parent
# By the built-in that each repeats.
EXAMPLES = {
    name: f"{ROOT}/docs/examples/schedulers.py:{name.replace('-', '')}"
    for name in ("qps-3", "islip", "mwm")
}
POINTS = (
    "--load=0.79",
    "--load=0.75 --rtol=0.002",
    "--load=0.02",
    "--scheduler=islip --load=0.95",
    "--scheduler=mwm --pattern=diagonal --load=0.95",
    "--pattern=quasi_diagonal --load=0.75 --arrivals=onoff --burst=64",
    "--scheduler=mwm --load=0.75 --arrivals=onoff --burst=32 --rtol=0.02",
    "--scheduler=qps-1 --ports=2 --load=0.02 --rtol=0.05",
)
_SERVER = """
import json, logging, sys, qpsjax
logging.disable()
for line in sys.stdin:
    row = qpsjax.estimate(**json.loads(line))
    print(row.seconds, row.mean_delay, flush=True)
"""


def row(*cells: object) -> None:
    """Prints a row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    """Starts a Markdown table."""
    print()
    row(*cells)
    row(*["---"] * len(cells))


@contextlib.contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """A folder that holds the package as it was at a commit."""
    archive = subprocess.check_output(["git", "archive", commit, "qpsjax"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        compileall.compile_dir(folder, quiet=1)  # as an installed one is
        yield Path(folder)


class Timed(NamedTuple):
    """What a process printed, and what it cost."""

    printed: str
    seconds: float
    peak_mebibytes: int


def timed(*arguments: str, source: Path = ROOT, cache: str | None = None) -> Timed:
    """Python, started in `source`. With `cache`, that is the user's cache directory."""
    environment = os.environ | ({"XDG_CACHE_HOME": cache} if cache else {})
    command, began = [sys.executable, "-W", "ignore", *arguments], time.perf_counter()
    with subprocess.Popen(
        command,
        cwd=source,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    ) as process:
        assert process.stdout
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, command)
    return Timed(printed, time.perf_counter() - began, usage.ru_maxrss >> 10)


class Estimate(NamedTuple):
    """The seconds that a point simulated for, and its result."""

    seconds: float
    mean_delay: float


Timer = Callable[[dict[str, Any]], Estimate]


@contextlib.contextmanager
def one_core_timer(source: Path) -> Iterator[Timer]:
    """Makes estimates in a process that stays, and so starts each at once."""
    core = min(os.sched_getaffinity(0))
    with subprocess.Popen(
        [sys.executable, "-W", "ignore", "-c", _SERVER],
        cwd=source,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: os.sched_setaffinity(0, [core]),
    ) as server:

        def estimate(settings: dict[str, Any]) -> Estimate:
            assert server.stdin and server.stdout
            print(json.dumps(settings), file=server.stdin, flush=True)
            return Estimate(*map(float, server.stdout.readline().split()))

        yield estimate


def run(flags: str, source: Path = ROOT) -> dict[str, Any]:
    """The one row of `qpsjax run`, with the whole command's time as `wall`."""
    command = ("-m", "qpsjax", "run", "--format=json", *flags.split())
    printed, seconds, _ = timed(*command, source=source)
    (result,) = json.loads(printed)
    return result | {"wall": seconds}
