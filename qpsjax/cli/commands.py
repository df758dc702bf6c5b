"""What each command does with its flags. Each imports the heavy parts that it alone needs."""

import contextlib
import logging
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qpsjax.cli.definitions import COMMANDS, Checking, Converting, Joining, Picturing, Printing
from qpsjax.cli.traffic import describe_traffic
from qpsjax.errors import InputError
from qpsjax.results import tables
from qpsjax.results.columns import as_rows
from qpsjax.results.rows import bound_at, describe
from qpsjax.settings.declared import (
    CapacitySettings,
    ExecutionSettings,
    LoadSettings,
    SweepSettings,
    WatchSettings,
)
from qpsjax.settings.drains import DrainSettings
from qpsjax.settings.drawing import Drawing, Tabulating
from qpsjax.settings.workloads import refuse_a_trace, refuse_own_arrivals, workloads
from qpsjax.version import VERSION

Given = dict[str, Any]
LOG = logging.getLogger("qpsjax")


@contextlib.contextmanager
def _showing_the_log(is_shown: bool) -> Iterator[None]:
    handler = logging.StreamHandler(sys.stderr) if is_shown else logging.NullHandler()
    handler.setFormatter(logging.Formatter("qpsjax: %(message)s"))
    before = LOG.level, LOG.handlers, LOG.propagate
    LOG.setLevel(logging.INFO)
    LOG.handlers, LOG.propagate = [handler], False
    try:
        yield
    finally:
        LOG.setLevel(before[0])
        LOG.handlers, LOG.propagate = before[1:]


def _print(rows: tables.Rows, printing: Printing) -> None:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    sys.stdout.write(tables.formatted(rows, printing.format, width))
    sys.stdout.flush()
    for row in rows:
        if row["note"]:
            kind = "warning" if row.get("status") in ("fixed", "budget") else "note"
            print(f"qpsjax: {kind}: {describe(row)}: {row['note']}", file=sys.stderr)


def _picture(points: list[Any], stem: Path, platform: str | None) -> None:
    """It comes before the rows, so that what cannot be drawn is refused before their work."""
    from qpsjax.cluster.peers import is_leader
    from qpsjax.plots import circuits, draw
    from qpsjax.sweeps.drain_recording import recorded

    circuits.check_panels("picture", len(points))
    recordings = [recorded(point, platform) for point in points]
    if is_leader():
        LOG.info("drew %s and %s", *draw.save(circuits.circuits_figure(recordings), stem))


def _simulate(name: str, settings: ExecutionSettings, given: Given) -> None:
    printing, joining = Printing.among(given), Joining.among(given)
    repeat = f"# qpsjax {VERSION}. To repeat: qpsjax {name} --flagfile=THIS_FILE --out=DIR\n"
    flags = COMMANDS[name].flags
    repeat += "".join(f"--{flag}={given[flag]}\n" for flag in given if not flags[flag].local)
    from qpsjax.cli import runtime
    from qpsjax.cli.terminal import Terminal
    from qpsjax.cluster.peers import is_leader
    from qpsjax.sweeps import capacities, delays, drains, planning

    results: list[Any]
    with (
        runtime.prepared(settings, joining),
        Terminal(repeat, settings) as terminal,
        _showing_the_log(is_leader()),
    ):
        if isinstance(settings, SweepSettings):
            results = delays.run_sweep(planning.plan(settings), terminal)
        elif isinstance(settings, CapacitySettings):
            results = capacities.run_searches(capacities.plan(settings), terminal)
        else:
            assert isinstance(settings, DrainSettings)
            plan = drains.plan(settings)
            if stem := Picturing.among(given).picture:
                _picture(plan.points, Path(stem).expanduser(), settings.platform)
            results = delays.run_sweep(plan, terminal)
    if is_leader():
        _print(as_rows(results, settings), printing)


def run(given: Given) -> None:
    """The command that estimates delays."""
    _simulate("run", SweepSettings.among(given), given)


def capacity(given: Given) -> None:
    """The command that searches for the largest stable load."""
    _simulate("capacity", CapacitySettings.among(given), given)


def drain(given: Given) -> None:
    """The command that empties a switch of a demand."""
    Picturing.among(given)
    _simulate("drain", DrainSettings.among(given), given)


def bound(given: Given) -> None:
    """The command that prints what theory says."""
    settings: LoadSettings = LoadSettings.among(given)
    printing = Printing.among(given)
    refuse_a_trace(settings, "bound")
    refuse_own_arrivals(settings)
    with _showing_the_log(True):
        every = workloads(settings)
    rows = [
        bound_at(workload.at(load), workload.columns)
        for workload in every
        for load in workload.loads(settings)
    ]
    _print(as_rows(rows), printing)


def traffic(given: Given, path: str) -> None:
    """The command that shows how a traffic file is read."""
    settings = Converting(**given)
    with _showing_the_log(False):
        demand, lines = describe_traffic(path, settings)
    print(*lines, sep="\n")
    if settings.csv:
        target = Path(settings.csv).expanduser()
        if target.exists() and target.samefile(path):
            raise InputError("csv: is the file being read; give another name")
        tables.write_matrix(target, demand.matrix, demand.port_names)
        print(target)
    if settings.plot:
        from qpsjax.plots import draw, heat

        figure = heat.traffic_figure(demand.matrix, demand.port_names, Path(path).name)
        print(*draw.save(figure, Path(settings.plot).expanduser()), sep="\n")


def check(given: Given) -> None:
    """The command that compares an accelerator with the CPU."""
    settings = Checking(**given)
    from qpsjax.cli import runtime
    from qpsjax.cli.check import report

    runtime.configure(settings.platform)
    report(settings)


def plot(given: Given, directory: str) -> None:
    """The command that draws stored results."""
    from qpsjax.plots import choice, draw

    drawing, source = Drawing(**given), Path(directory)
    rows, folder = tables.read_results(source, "plot"), source if source.is_dir() else source.parent

    def by_flow() -> tables.Rows:
        return tables.read_results(folder / "flows.csv", "flows") if "worst_flow" in rows[0] else []

    def by_size() -> tables.Rows:
        return tables.read_results(path, "x") if (path := folder / "sizes.csv").exists() else []

    figure = choice.of_rows(rows, choice.Details(by_flow, by_size), drawing)
    stem = drawing.out or folder / ("flows" if drawing.flows else "plot")
    print(*draw.save(figure, Path(stem)), sep="\n")


def table(given: Given, directory: str) -> None:
    """The command that prints stored results as a table for a paper."""
    settings, rows = Tabulating(**given), tables.read_results(Path(directory), "table")
    from qpsjax.plots.table import table_of

    sys.stdout.write(table_of(rows, settings))


def watch(given: Given) -> None:
    """The command that writes an animation."""
    given.setdefault("out", "watch.gif")
    settings: WatchSettings = WatchSettings(**given)
    from qpsjax import viewing
    from qpsjax.cli import runtime

    runtime.configure(settings.platform)
    with _showing_the_log(True):
        viewing.watch(**given)
    print(settings.out)
