"""A distribution of sizes from a file: for each point, a size first and a cumulative share last."""

import os
from typing import NamedTuple

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.text import headings, rows
from qpsjax.readers.text.cells import is_missing, is_number
from qpsjax.readers.text.files import read_bytes
from qpsjax.readers.text.numerals import parse_numbers
from qpsjax.readers.text.rows import Row
from qpsjax.readers.text.source import Source

_FORM = "give a line for each point: a size first, and last the share of messages up to that size"
_ROUNDING = 1e-3  # by which the last share may miss the whole


class Points(NamedTuple):
    sizes: np.ndarray  # in the file's unit
    shares: np.ndarray  # up to 1
    lines: list[int]
    is_headed_bytes: bool
    notes: tuple[str, ...]


def _column(body: list[Row], index: int, separator: str) -> np.ndarray:
    cells = "\n".join(row.cells[index].replace("\n", " ") for row in body)
    values = parse_numbers(cells, lambda place: f"line {body[place].line}", separator)
    for place in np.flatnonzero(np.diff(values) < 0)[:1]:
        raise InputError(
            f"line {body[place + 1].line}: the {'share' if index else 'size'} falls from "
            f"{values[place]:g} to {values[place + 1]:g}; {_FORM}, in rising order"
        )
    return values


def _check_widths(body: list[Row]) -> None:
    width = len(body[0].cells)
    for row in body:
        if len(row.cells) != width or width not in (2, 3):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, where all have two or all three; "
                f"{_FORM}"
            )


def _starts_with_its_mean(body: list[Row]) -> bool:
    """As Homa's files do. A first point that has lost its share is below the second."""
    try:
        (mean,), (size, *_) = body[0].cells, body[1].cells
        return float(mean) > float(size) and not body[0].empty_at_end
    except (ValueError, IndexError):
        return False


def read_points(path: str | os.PathLike) -> Points:
    source = Source(read_bytes(path))
    has_declaration = rows.declared_separator(source.first_lines)[0] is not None
    found, notes = list(rows.split(source.lines(), source.separator))[has_declaration:], []
    # A damaged first point is no title: it is kept, to be reported.
    has_values = [
        any(is_number(c) or is_missing(c) for c in (row.cells[0], row.cells[-1])) for row in found
    ]
    if not any(has_values):
        raise InputError(f"holds no numbers; {_FORM}")
    titles, body = found[: has_values.index(True)], found[has_values.index(True) :]
    if not titles and _starts_with_its_mean(body):
        notes.append(f"line {body.pop(0).line} is taken for the mean, and left out")
    _check_widths(body)
    sizes, shares = (_column(body, index, source.separator) for index in (0, -1))
    whole = next((one for one in (1, 100) if abs(shares[-1] / one - 1) <= _ROUNDING), None)
    if whole is None:
        raise InputError(
            f"line {body[-1].line}: the shares end at {shares[-1]:g}, and must at 1 or 100; {_FORM}"
        )
    if not sizes[-1] or (sizes[-1] <= 1 and whole == 100):
        raise InputError(f"line {body[-1].line}: the sizes end at {sizes[-1]:g}; {_FORM}")
    in_bytes = any(headings.bytes_in_unit(row.cells[0]) for row in titles[-1:])
    return Points(sizes, shares / shares[-1], [row.line for row in body], in_bytes, tuple(notes))
