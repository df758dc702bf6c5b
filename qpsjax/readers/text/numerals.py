"""From cells to floats. All of them together decide whether `1,234` is a thousand or about one.

The cells come as one text, a cell to a line, so that a million cost a few searches.
"""

import re
from collections.abc import Callable

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.text.cells import NUMBER, is_missing
from qpsjax.readers.text.files import quoted
from qpsjax.readers.text.rows import SPACES

Where = Callable[[int], str]  # from a cell's index to its place in the file

_OTHER_MARK = {".": ",", ",": "."}
_EITHER_WAY = r"[+-]?[1-9]\d{0,2}[%s]\d{3}$"
_UNPLAIN = re.compile(r"[^0-9.eE+\-\n]")


def parse_numbers(cells: str, where: Where, separator: str) -> np.ndarray:
    """Finite numbers, none negative."""
    values = _as_plain_floats(cells)
    if values is None and (bad := _first(rf"(?!(?:{NUMBER.pattern})$).*", cells)):
        raise InputError(f"{_place(bad, where)}: {why_not_a_number(bad[0])}")
    mark = _decimal_mark(cells, ".," if values is None else ".", where, separator)
    if values is None or mark != ".":
        plain = cells.translate(str.maketrans(f"{mark}dD", ".ee", f"{_OTHER_MARK[mark]} '"))
        values = np.fromiter(map(_to_float, plain.split("\n")), float)
    check_amounts(values, where)
    return values


def check_amounts(values: np.ndarray, where: Where) -> None:
    for index in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1].tolist():
        value = values.flat[index]
        fault = "is negative" if np.isfinite(value) else "is not a finite number"
        raise InputError(f"{where(index)}: {value:g} {fault}; write the value, or 0 for none")


def why_not_a_number(cell: str) -> str:
    if not cell:
        return "the cell is empty; write 0 for none"
    if is_missing(cell):
        return f"{quoted(cell)} is not a finite number; write the value, or 0 for none"
    return (
        f"{quoted(cell)} is not a number; write it like 0.25, 2.5e-1 or 25%, or, "
        "if the line is a title or a note, start it with #"
    )


def _as_plain_floats(cells: str) -> np.ndarray | None:
    try:
        return None if _UNPLAIN.search(cells) else np.fromiter(map(float, cells.split("\n")), float)
    except ValueError:
        return None


def _to_float(cell: str) -> float:
    if not cell.endswith("%"):
        return float(cell)
    # Moving the exponent gives 7% exactly the value of 0.07; dividing may not.
    digits, _, exponent = cell[:-1].lower().partition("e")
    return float(f"{digits}e{int(exponent or 0) - 2}")


def _first(pattern: str, cells: str) -> re.Match | None:
    return re.search(f"^(?:{pattern})", cells, NUMBER.flags | re.MULTILINE)


def _place(cell: re.Match, where: Where) -> str:
    return where(cell.string.count("\n", 0, cell.start()))


def _proof_of(mark: str, cells: str) -> re.Match | None:
    """The first cell that can be read only with this decimal mark."""
    other, either_way = _OTHER_MARK[mark], _EITHER_WAY % mark
    ends_in_it, groups_with_other = rf"[^{mark}\n]*[{mark}]", rf".*[{other}].*[{other}]"
    return _first(rf"(?!{either_way})(?:{ends_in_it}|{groups_with_other})[^.,\n]*$", cells)


def _decimal_mark(cells: str, marks: str, where: Where, separator: str) -> str:
    proof = {mark: cell for mark in marks if (cell := _proof_of(mark, cells))}
    if len(proof) == 2:
        earlier, later = sorted(proof.values(), key=re.Match.start)
        raise InputError(
            f"{_place(later, where)}: {quoted(later[0])} and {quoted(earlier[0])} "
            f"({_place(earlier, where)}) use different decimal marks; use one throughout"
        )
    for mark in marks:
        if mark in proof or mark not in cells or not (cell := _first(_EITHER_WAY % mark, cells)):
            continue
        # Beside 0.5 alone, 1,250 could be a slip of the finger; beside 2,000.5 it is not.
        if proof and _first(rf"(?!{_EITHER_WAY % mark}).*[{mark}]", cells):
            continue
        if not proof and mark == "." and _point_is_decimal(cells, separator):
            continue
        raise InputError(
            f"{_place(cell, where)}: in {quoted(cell[0])}, {mark!r} could separate thousands or "
            f"decimals; write {cell[0].replace(mark, '')} or {cell[0]}0"
        )
    return next(iter(proof), ".")


def _point_is_decimal(cells: str, separator: str) -> bool:
    """Semicolons, or counts such as 987 beside 1.234, suggest a locale that groups with points."""
    if separator in ",;":
        return separator == ","
    if separator == SPACES:  # programs write these files, and spreadsheets do not
        return bool(_first("0$", cells)) or not _first(r"\d{3}$", cells)
    return not _first(r"\d{2,}$", cells)
