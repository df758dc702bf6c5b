"""What each command does with its flags."""

import contextlib
import sys
from pathlib import Path
from typing import Any

import numpy as np

from qpsjax import values
from qpsjax.engine.devices import is_leader, use_all_cores
from qpsjax.errors import QpsjaxError
from qpsjax.front import capacities, planning, sweeps, tables
from qpsjax.front.api import bound_at
from qpsjax.front.cli import runtime
from qpsjax.front.cli.definitions import LOCAL_FLAGS
from qpsjax.front.cli.terminal import Terminal, describe
from qpsjax.front.results import as_rows
from qpsjax.front.workloads import workloads
from qpsjax.model.patterns import PATTERNS
from qpsjax.version import VERSION

Given = dict[str, Any]


class Interrupted(QpsjaxError):
    def __init__(self, signal_number: int, resumable: bool) -> None:
        hint = "the same command resumes" if resumable else "with --out, a run can be resumed"
        super().__init__(f"interrupted; {hint}")
        self.exit_code = 128 + signal_number


def _take_format(given: Given) -> str:
    return values.choice("format", given.pop("format", "table"), tables.FORMATS)


def _print(rows: tables.Rows, style: str) -> None:
    sys.stdout.write(tables.formatted(rows, style))
    sys.stdout.flush()
    for row in rows:
        if row["note"]:
            kind = "warning" if row.get("status") in ("fixed", "budget") else "note"
            print(f"qpsjax: {kind}: {describe(row)}: {row['note']}", file=sys.stderr)


def _repeat_flags(command: str, given: Given) -> str:
    lines = [f"# qpsjax {VERSION}. To repeat: qpsjax {command} --flagfile=THIS_FILE --out=DIR"]
    lines += [f"--{name}={value}" for name, value in given.items() if name not in LOCAL_FLAGS]
    return "\n".join(lines) + "\n"


def _simulate(command: str, given: Given) -> None:
    style, terminal = _take_format(given), Terminal(_repeat_flags(command, given))
    joining = {name: given.pop(name) for name in runtime.JOINING_FLAGS if name in given}
    # Joining must come before JAX starts, which a user's scheduler module may cause.
    use_all_cores(
        values.whole("devices", given["devices"], 1, 1024) if "devices" in given else None
    )
    runtime.use_compilation_cache()
    runtime.join_processes(**joining)
    results: list[Any]
    try:
        with runtime.stdout_kept_clean(), contextlib.closing(terminal):
            if command == "run":
                sweep = planning.SweepSettings(**given)
                results = sweeps.run_sweep(sweep, *planning.plan(sweep), terminal)
            else:
                search = capacities.CapacitySettings(**given)
                results = capacities.run_searches(search, capacities.plan(search), terminal)
    except KeyboardInterrupt:
        raise Interrupted(terminal.signal_number, "out" in given) from None
    if is_leader():
        _print(as_rows(results, given.get("tails", False)), style)


def run(given: Given) -> None:
    _simulate("run", given)


def capacity(given: Given) -> None:
    _simulate("capacity", given)


def bound(given: Given) -> None:
    style, settings = _take_format(given), planning.SweepSettings(**given)
    rows = [
        bound_at(one, load) for one in settings.workloads() for load in one.loads(settings.load)
    ]
    _print(as_rows(rows), style)


def _guides(rows: tables.Rows) -> tables.Rows:
    """Bounds over each curve's range of loads, where the row names its traffic in full."""
    loads: dict[tuple, list[float]] = {}
    for row in rows:
        own_chain = row["arrivals"] == "markov" and row["burst"] is None
        if row["pattern"] in PATTERNS and not own_chain and row.get("load"):
            traffic = (row["pattern"], row["ports"], row["arrivals"], row["burst"], None)
            loads.setdefault(traffic, []).append(row["load"])
    return as_rows(
        [
            bound_at(workload, float(load))
            for traffic, seen in loads.items()
            for workload in workloads(*traffic)
            for load in np.unique(np.linspace(min(seen), max(seen), 60).round(6))
        ]
    )


def plot(given: Given, directory: str) -> None:
    from qpsjax.front.plots.draw import draw  # loads matplotlib, which no other command needs

    source = Path(directory)
    rows = tables.read_results(source, "plot")
    stem = Path(given.pop("out", (source if source.is_dir() else source.parent) / "plot"))
    stem = stem.with_suffix("") if stem.suffix in (".png", ".pdf") else stem
    guides = _guides(rows) if given.pop("bounds", False) else []
    for path in draw(rows, stem, guides=guides, **given):
        print(path)
