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
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent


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


def timed(*arguments: str, source: Path = ROOT, cores: int | None = None) -> tuple[str, float]:
    """What Python prints when it is started in `source`, and how long it takes."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=source,
        check=True,
        capture_output=True,
        text=True,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    return done.stdout, time.perf_counter() - began


def run(flags: str, source: Path = ROOT, cores: int | None = None) -> dict[str, Any]:
    """The one row of `qpsjax run`, with the whole command's time as `wall`."""
    command = ("-m", "qpsjax", "run", "--format=json", *flags.split())
    printed, seconds = timed(*command, source=source, cores=cores)
    (result,) = json.loads(printed)
    return result | {"wall": seconds}
