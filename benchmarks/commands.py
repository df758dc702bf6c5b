"""Runs the command line of this checkout, or of an earlier commit, and prints tables."""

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
from typing import Any

ROOT = Path(__file__).parent.parent
_SERVER = """
import json, sys, qpsjax
for line in sys.stdin:
    print(qpsjax.estimate(**json.loads(line)).seconds, flush=True)
"""


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


@contextlib.contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", commit, "qpsjax"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def timed(*arguments: str, source: Path = ROOT) -> tuple[str, float]:
    """What Python prints when it is started in `source`, and how long it takes."""
    began = time.perf_counter()
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=source, check=True, capture_output=True, text=True)
    return done.stdout, time.perf_counter() - began


@contextlib.contextmanager
def one_core_timer(source: Path) -> Iterator[Callable[[dict[str, Any]], float]]:
    """Gives the `seconds` of an estimate, from a process that stays and so starts it at once."""
    core = min(os.sched_getaffinity(0))
    with subprocess.Popen(
        [sys.executable, "-c", _SERVER],
        cwd=source,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: os.sched_setaffinity(0, [core]),
    ) as server:

        def seconds(settings: dict[str, Any]) -> float:
            assert server.stdin and server.stdout
            print(json.dumps(settings), file=server.stdin, flush=True)
            return float(server.stdout.readline())

        yield seconds


def run(flags: str, source: Path = ROOT) -> dict[str, Any]:
    """The one row of `qpsjax run`, with the whole command's time as `wall`."""
    command = ("-m", "qpsjax", "run", "--format=json", *flags.split())
    printed, seconds = timed(*command, source=source)
    (result,) = json.loads(printed)
    return result | {"wall": seconds}
