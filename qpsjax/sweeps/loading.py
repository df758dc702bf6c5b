"""The rows in a directory, read without running or changing anything."""

import collections
import dataclasses
import logging
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qpsjax.errors import InputError, QpsjaxError
from qpsjax.metrics import measures_among, of_measure
from qpsjax.results import flows, tables
from qpsjax.results.columns import USUAL, is_drain, make_row, point_columns
from qpsjax.results.drains import Drain
from qpsjax.results.messages import SizeClass
from qpsjax.results.parameters import parameters_among
from qpsjax.results.rows import Capacity, Result
from qpsjax.storage.store import Damaged, Points, in_order, is_a_search, read_point
from qpsjax.sweeps import capacities
from qpsjax.sweeps.delays import result_of

LOG = logging.getLogger("qpsjax.out")


def _identity(row: Mapping[str, Any]) -> tuple:
    return tuple({**USUAL, **row}.get(name) for name in (*point_columns([row]), "seed"))


def _from_table(
    row: dict[str, Any], by_flow: tables.Rows, by_size: tables.Rows
) -> Result | Capacity | Drain:
    kind = Capacity if "max_stable_load" in row else Drain if is_drain(row) else Result
    types = {field.name: str(field.type) for field in dataclasses.fields(kind)}
    for metric in map(of_measure, measures_among(row)):
        types |= dict.fromkeys((*metric.columns, *metric.difference), "float")
    figures: dict[str, Any] = {
        name: float(value) if "float" in types[name] and value is not None else value
        for name, value in row.items()
        if name in types and (value != "" or name == "note")
    }
    figures |= {name: row[name] for name in parameters_among(row) if row[name] is not None}
    if by_flow:
        figures["flows"] = flows.from_rows(by_flow)
    if by_size:
        names = [field.name for field in dataclasses.fields(SizeClass)]
        figures["by_size"] = tuple(SizeClass(**{k: part[k] for k in names}) for part in by_size)
    return make_row(kind, figures)


def _by_point(path: Path, is_expected: bool, seed: int | None) -> dict[tuple, tables.Rows]:
    """The rows of a table that names seeds only if there are several, and otherwise has `seed`."""
    found = collections.defaultdict(list)
    for row in tables.read_results(path, "directory") if is_expected and path.exists() else ():
        found[_identity({"seed": seed} | row)].append(row)
    return found


def _from_tables(path: Path) -> list[Any]:
    """For results that were copied without their points."""
    rows = tables.read_results(path, "directory")
    seed = rows[0].get("seed")
    by_flow = _by_point(path.with_name("flows.csv"), "worst_flow" in rows[0], seed)
    by_size = _by_point(path.with_name("sizes.csv"), "mean_slowdown" in rows[0], seed)
    try:
        return [_from_table(row, by_flow[_identity(row)], by_size[_identity(row)]) for row in rows]
    except (TypeError, KeyError, IndexError):
        raise InputError(f"directory: {path} lacks columns that qpsjax wrote") from None


def _whole_points(directory: Path) -> tuple[Points, list[str]]:
    """With the names of the damaged ones."""
    points, damaged = {}, []
    for path in sorted(directory.glob("points/*.json")):
        try:
            points[path.stem] = read_point(path)
        except Damaged:
            damaged.append(f"points/{path.name}")
    return points, damaged


def _from_points(directory: Path, points: Points) -> list[Any]:
    """The table may lag behind them, but it alone has the last command's order and baseline."""
    try:
        table = tables.read_results(directory / "results.csv", "directory")
    except QpsjaxError:
        table = []
    places = {_identity(row): place for place, row in enumerate(table)}
    baseline = (table[0].get("baseline") or None) if table else None
    rows = [result_of(points, key, baseline) for key in in_order(points)]
    return sorted(rows, key=lambda row: places.get(_identity(vars(row)), len(places)))


def load(given: Path) -> list[Any]:
    """The rows in a directory, or in a results.csv."""
    if not given.exists():
        raise InputError(f"directory: {given} does not exist; give one that was written by out")
    if not given.is_dir():
        return _from_tables(given)
    points, damaged = _whole_points(given)
    if not points and not damaged and (given / "results.csv").exists():
        return _from_tables(given / "results.csv")
    # A search's probes are points too, but no rows.
    rows: list[Any] = capacities.rows_among(points)
    if not rows and not is_a_search(given):
        rows = _from_points(given, points)
    harm = f"{len(damaged)} of its points are damaged ({', '.join(damaged[:3])})"
    if not rows:
        cause = harm if damaged else "its run has not finished any, or qpsjax did not write it"
        raise InputError(f"directory: {given} holds no whole row: {cause}")
    if damaged:
        remedy = "delete them and run the same command to redo them"
        warnings.warn(f"{given}: {harm} and left out; {remedy}", RuntimeWarning, stacklevel=3)
    begun = {path.name.partition(".")[0] for path in given.glob("checkpoints/[!.]*")}
    if unfinished := begun - points.keys():
        LOG.warning("%s: %d unfinished points are left out", given, len(unfinished))
    return rows
