"""Rows as a table for people, folded if it is too wide."""

import textwrap
from typing import Any

from qpsjax.results.columns import POINT_COLUMNS, point_columns
from qpsjax.results.parameters import parameters_among

_LEFT_OUT = frozenset({"confidence", "seed", "device", "note", "compile_seconds"})
_NAMING = (*POINT_COLUMNS[:4], "packets", *POINT_COLUMNS[4:], "window")
_SAID_ONCE = frozenset({*_NAMING[1:], "baseline", "estimator", "replicas"}) - {"load"}
# Without a terminal a table stays whole up to here, so that a script can read the usual one.
_WIDEST_WHOLE, _FOLDED = 180, 120
_WIDEST_LABEL = 40

Columns = dict[str, list[str]]  # each with its heading first, and all of one width


def cell(value: Any) -> str:
    """A value as a table shows it."""
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1e5 else f"{value:.5g}"
    return str(value)


def _column(name: str, values: list[Any], shorten: bool = False) -> list[str]:
    cells = [name, *map(cell, values)]
    short = [c if len(c) <= _WIDEST_LABEL else "..." + c[3 - _WIDEST_LABEL :] for c in cells]
    if shorten and len(set(short)) == len(set(cells)):
        cells = short
    justify = str.ljust if any(isinstance(value, str) for value in values) else str.rjust
    width = max(map(len, cells))
    return [justify(text, width) for text in cells]


def _width(columns: Columns) -> int:
    return sum(len(cells[0]) + 2 for cells in columns.values()) - 2


def _text(columns: Columns) -> str:
    return "".join("  ".join(line).rstrip() + "\n" for line in zip(*columns.values(), strict=True))


def _folded(values: dict[str, list[Any]], width: int) -> str:
    """Blocks that each start with what tells the rows apart, and then what they have in common."""
    common = {name: v[0] for name, v in values.items() if name in _SAID_ONCE and len(set(v)) == 1}
    columns = {name: _column(name, v, True) for name, v in values.items() if name not in common}
    keys = {name: columns.pop(name) for name in (*_NAMING, "seed") if name in columns}
    groups: list[Columns] = []
    for name, cells in columns.items():  # an interval stays beside its figure
        if not (groups and name.endswith(("_low", "_high", "flow_delay"))):
            groups.append({})
        groups[-1][name] = cells
    blocks: list[Columns] = []
    for group in groups:
        if not blocks or _width(blocks[-1] | group) > width:
            blocks.append(dict(keys))
        blocks[-1] |= group
    said = ", ".join(f"{name}={cell(value)}" for name, value in common.items() if value is not None)
    footer = [textwrap.fill(f"All rows: {said}", width) + "\n"] if said else []
    return "\n".join([*map(_text, blocks), *footer])


def shown_columns(rows: list[dict[str, Any]]) -> list[str]:
    """The columns that a table for people shows."""
    left_out = _LEFT_OUT.difference(point_columns(rows))
    left_out |= {name for name in ("burst", "window") if not any(row.get(name) for row in rows)}
    parameters = parameters_among(rows[0])  # which the labels name
    return [name for name in rows[0] if name not in left_out and name not in parameters]


def table(rows: list[dict[str, Any]], terminal_width: int | None = None) -> str:
    """The rows as aligned text, folded if that would be too wide."""
    values = {name: [row[name] for row in rows] for name in shown_columns(rows)}
    whole = {name: _column(name, column) for name, column in values.items()}
    if _width(whole) <= (terminal_width or _WIDEST_WHOLE):
        return _text(whole)
    return _folded(values, terminal_width or _FOLDED)
