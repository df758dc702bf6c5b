"""The names under which a point's parameters become columns, so that none hides another column."""

import keyword
from collections.abc import Collection, Iterable
from typing import Any

from qpsjax.errors import InputError
from qpsjax.metrics import measures_among, of_measure
from qpsjax.model.fabric import Fabric
from qpsjax.model.holding import parse_hold
from qpsjax.results.rows import RESERVED_NAMES
from qpsjax.settings.schedulers import NamedScheduler


def _clashes(names: Collection[str], taken: Collection[str]) -> list[str]:
    """Those that are taken, and one of any `x`, `x_low` and `x_high`: they pass for a measure."""
    found = [name for name in names if name in taken or keyword.iskeyword(name)]
    for measure in map(of_measure, measures_among([*names, *taken] if names else ())):
        found += [name for name in measure.columns if name in names][:1]
    return found


def refuse_clashes(names: Collection[str], taken: Collection[str] = RESERVED_NAMES) -> None:
    """Refuses a grid's parameter that is called as another column is."""
    for name in _clashes(names, taken):
        raise InputError(f"grid: the column {name} is taken; give that parameter another name")


def parameter_columns(
    scheduler: NamedScheduler,
    fabric: Fabric,
    measures: Iterable[str] = (),
    fields: Iterable[str] = (),
) -> dict[str, Any]:
    """The parameters of a point, by their columns. `fields` are taken too.

    Only a grid's names are refused. The others were free before they became columns, so one that
    is taken starts with `scheduler_`.
    """
    own, held = scheduler.columns, parse_hold(fabric.hold).columns
    taken = RESERVED_NAMES.union(held, fields)
    if scheduler.of_grid:
        refuse_clashes(own, taken)
    clashes = _clashes(own, taken)
    columns = {f"scheduler_{k}" if k in clashes else k: value for k, value in own.items()} | held
    for metric in map(of_measure, measures):
        if shared := columns.keys() & {*metric.columns, *metric.difference}:
            raise InputError(
                f"measure: {metric.name} would need the column {min(shared)}, which is a "
                "parameter's; give one of them another name"
            )
    return columns
