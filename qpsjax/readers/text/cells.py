"""What a cell's text is: a number, a stand-in for a missing one, or a word."""

import itertools
import re
from collections.abc import Sequence

NUMBER = re.compile(
    r"""
    [+-]?
    (?:
        \d+ (?:[.,]\d*)? | [.,]\d+
      | [1-9]\d{0,2} (?P<group>[ ',.]) \d{3} (?:(?P=group)\d{3})* (?:(?!(?P=group))[.,]\d+)?
    )
    (?:[eEdD][+-]?\d{1,4})?
    (?:\ ?%)?
    """,
    re.VERBOSE | re.ASCII,
)
SPREADSHEET_ERROR = r"#(?:N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)"
_MISSING = re.compile(
    rf"[+-]?(?:nan|inf|infinity|\u221e)|n/?a|null|none|[-?.\u2014]+|{SPREADSHEET_ERROR}",
    re.IGNORECASE,
)


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    """Whether the cell could be a label or part of a title."""
    return bool(cell) and not is_number(cell) and not is_missing(cell)


def is_integer(cell: str) -> bool:
    return cell.isascii() and cell.isdigit()


def whole_number(cell: str) -> int | None:
    """The value of `7`, `7.0` or `7e+00`."""
    if not re.fullmatch(r"\d{1,30}(\.\d*)?([eE]\+?\d{1,2})?", cell, re.ASCII):
        return None
    return int(value) if (value := float(cell)).is_integer() else None


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells read 0, 1, 2, ... or 1, 2, 3, ..., as numbered ports do."""
    numerals = [cell.lstrip("0") or "0" for cell in cells if is_integer(cell)]
    return len(cells) > 1 and any(
        numerals == [str(first + offset) for offset in range(len(cells))] for first in (0, 1)
    )


def only_rises(cells: Sequence[str]) -> bool:
    """Whether each is a number above the last, as times and serial numbers are."""
    try:
        return len(cells) > 1 and all(a < b for a, b in itertools.pairwise(map(float, cells)))
    except ValueError:
        return False
