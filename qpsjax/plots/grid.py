"""Which setting goes on the x axis, and which rows go in which panel."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from qpsjax.plots.columns import NUMERIC_AXES, Row
from qpsjax.plots.drains import drain_settings
from qpsjax.plots.labels import PATTERN_TITLES, WITHOUT
from qpsjax.plots.seeds import seeds_if_repeated
from qpsjax.results.columns import USUAL

_TRAFFIC = ("arrivals", "ports", "load", "burst", "sizes")
_SETTINGS = (*_TRAFFIC, *USUAL, "seed")
_MAX_COLUMNS = 4
_MOST_IN_A_NARROW_PANEL = 6  # schedulers


class Panel(NamedTuple):
    """One pair of axes, and the rows that it shows."""

    column: int
    pattern: str
    settings: dict[str, Any]  # those that come with the pattern, as a file's ports do
    rows: list[Row]


class Tier(NamedTuple):
    """A row of panels, which share a y axis."""

    settings: dict[str, Any]
    panels: list[Panel]

    @property
    def rows(self) -> list[Row]:
        return [row for panel in self.panels for row in panel.rows]


class Grid(NamedTuple):
    """The panels of a figure."""

    settings: dict[str, Any]  # those that all rows have in common
    patterns: list[str]
    tiers: list[Tier]
    columns: int
    is_crowded: bool  # so its panels are fewer in a row, and wider


def varying_axis(rows: Sequence[Row], axes: Sequence[str] = NUMERIC_AXES) -> str:
    """The setting with the most values under one pattern and arrival model, else the scheduler."""
    groups = _group(rows, ("pattern", "arrivals")).values()
    axes = [*axes, *drain_settings(rows)]
    counts = {axis: max(len(_values(group, axis) - {None}) for group in groups) for axis in axes}
    axis = max(counts, key=counts.__getitem__)
    return axis if counts[axis] > 1 else "scheduler"


def arrange(rows: Sequence[Row], x: str, has_curves: bool = True) -> Grid:
    """The grid for these rows, when `x` runs along each panel."""
    rows = seeds_if_repeated(rows)
    settings = [name for name in (*_SETTINGS, *drain_settings(rows)) if name != x]
    # Rows without a buffer or a window have no place on its axis, so they get their own panels.
    if (has_x := f"has {x}") in WITHOUT:
        rows = [{**row, has_x: row.get(x) is not None} for row in rows]
        settings.append(has_x)
    common = [name for name in settings if len(_values(rows, name)) == 1]
    by_pattern = _group(rows, ("pattern",)).values()
    of_tier = [n for n in settings if any(len(_values(group, n)) > 1 for group in by_pattern)]
    of_panel = [name for name in settings if name not in common + of_tier]

    present = _values(rows, "pattern")
    patterns = [name for name in PATTERN_TITLES if name in present]
    patterns += sorted(present - set(patterns))

    places: list[dict[str, Any]] = [{"pattern": pattern} for pattern in patterns]
    if len(patterns) == 1 and "hold" in of_tier:  # the rules then stand side by side
        of_panel.append(of_tier.pop(of_tier.index("hold")))
        places = [{"hold": hold} for hold in dict.fromkeys(row.get("hold") for row in rows)]

    is_crowded = has_curves and len(_values(rows, "scheduler")) > _MOST_IN_A_NARROW_PANEL
    tiers, columns = [], min(len(places), _MAX_COLUMNS // 2 if is_crowded else _MAX_COLUMNS)
    groups = _group(rows, of_tier)
    for key in sorted(groups, key=lambda key: [(value is not None, value) for value in key]):
        for start in range(0, len(places), columns):
            panels = [
                Panel(column, members[0]["pattern"], _pick(members[0], of_panel), members)
                for column, place in enumerate(places[start : start + columns])
                if (members := [row for row in groups[key] if _pick(row, place) == place])
            ]
            if panels:
                tiers.append(Tier(_pick(groups[key][0], of_tier), panels))
    return Grid(_pick(rows[0], common), patterns, tiers, columns, is_crowded)


def matching(candidates: Iterable[Row], panel: Panel, x: str) -> list[Row]:
    """The candidates that have the panel's traffic."""
    names = [name for name in ("pattern", *_TRAFFIC) if name != x]
    wanted = _pick(panel.rows[0], names)
    return [row for row in candidates if _pick(row, names) == wanted]


def _values(rows: Iterable[Row], name: str) -> set[Any]:
    return {row.get(name) for row in rows}


def _pick(row: Row, names: Iterable[str]) -> dict[str, Any]:
    return {name: row.get(name) for name in names}


def _group(rows: Iterable[Row], names: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row.get(name) for name in names)].append(row)
    return groups
