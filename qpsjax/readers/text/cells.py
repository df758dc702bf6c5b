"""What a cell's text is, and the number in it.

A column is parsed as one text, a cell to a line, so that a million cells cost a few searches. All
of them together decide whether `1,234` is a thousand or about one.
"""

import contextlib
import decimal
import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.text.files import quoted

SPACES = " "  # as a separator: any run of spaces and tabs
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
_IF_A_NOTE = "if the line is a title or a note, start it with #"
IF_UNEVEN = f"make them equally long, or, {_IF_A_NOTE}"
SPREADSHEET_ERROR = r"#(?:N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)"
_NOT_FINITE = r"[+-]?(?:nan|inf|infinity|\u221e)"
_MISSING = re.compile(rf"(?i){_NOT_FINITE}|n/?a|null|none|[-?.\u2014]+|{SPREADSHEET_ERROR}")


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with any decimal mark and grouping."""
    return NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether the cell stands for a missing value, as `NaN` and `#N/A` do."""
    return _MISSING.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    """Whether the cell could be a label or part of a title."""
    return bool(cell) and not is_number(cell) and not is_missing(cell)


def is_integer(cell: str) -> bool:
    """Whether the cell has only digits."""
    return cell.isascii() and cell.isdigit()


def whole_number(cell: str) -> int | None:
    """The value of `7`, `7.0` or `7e+00`."""
    if not re.fullmatch(r"\d{1,30}(\.\d*)?([eE]\+?\d{1,2})?", cell, re.ASCII):
        return None
    return int(value) if (value := float(cell)).is_integer() else None


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells read 0, 1, 2, ... or 1, 2, 3, ..., as numbered ports do."""
    numerals = [cell.lstrip("0") or "0" for cell in cells if is_integer(cell)]
    counting = list(map(str, range(len(cells) + 1)))
    return len(cells) > 1 and numerals in (counting[:-1], counting[1:])


def only_rises(cells: Sequence[str]) -> bool:
    """Whether each is a number above the last, as times and serial numbers are."""
    try:
        return len(cells) > 1 and all(a < b for a, b in itertools.pairwise(map(float, cells)))
    except ValueError:
        return False


Where = Callable[[int], str]  # from a cell's index to its place in the file

_OTHER_MARK = {".": ",", ",": "."}
_EITHER_WAY = r"[+-]?[1-9]\d{0,2}[%s]\d{3}$"
_MOST_DIGITS, _FLOAT_DIGITS = 60, 15


def is_plain(cells: str) -> bool:
    """Whether a column has only the characters of numbers as programs write them."""
    return not cells.encode().translate(None, b"0123456789.eE+-\n")


def _as_integers(cells: str) -> np.ndarray | None:
    """The values, if all are digits that fit in 64 bits. It is the quickest way by far."""
    if cells.encode().translate(None, b"0123456789\n") or "\n\n" in f"\n{cells}\n":
        return None
    values = np.fromstring(cells, np.int64, sep="\n")
    return values if values.max() < np.iinfo(np.int64).max else None  # where larger ones stop


def _parse(cells: str, where: Where, separator: str) -> tuple[np.ndarray, list[str]]:
    """A column's values, and its cells as Python would write them."""
    values, typed = None, cells.split("\n")
    with contextlib.suppress(ValueError):
        values = np.fromiter(map(float, typed), float) if is_plain(cells) else None
    if values is None and (bad := _first(rf"(?!(?:{NUMBER.pattern})$).*", cells)):
        raise InputError(f"{place_of(bad, where)}: {why_not_a_number(bad[0])}")
    marks = ".," if values is None else "." if "." in cells else ""
    mark = _decimal_mark(cells, marks, where, separator)
    if values is None or mark != ".":
        plain = str.maketrans(f"{mark}dD", ".ee", f"{_OTHER_MARK[mark]} '")
        typed = cells.translate(plain).split("\n")
        values = np.fromiter(map(_to_float, typed), float)
    check_amounts(values, where)
    return values, typed


def parse_numbers(cells: str, where: Where, separator: str) -> np.ndarray:
    """A column's values, all finite and none negative."""
    whole = _as_integers(cells)
    return _parse(cells, where, separator)[0] if whole is None else whole.astype(float)


def parse_exactly(cells: str, where: Where, separator: str) -> tuple[np.ndarray, int]:
    """The same values without rounding: integers, and the power of ten to divide them by."""
    if (whole := _as_integers(cells)) is not None:
        return whole, 1
    values, typed = _parse(cells, where, separator)
    if "%" in cells and (percent := _first(".*%", cells)):
        raise InputError(f"{place_of(percent, where)}: {quoted(percent[0])} is no time")
    if max(map(len, typed)) <= _FLOAT_DIGITS:  # then no two of them are the same float
        for scale in (10**places for places in range(_FLOAT_DIGITS)):
            fits = values.max() < 10**_FLOAT_DIGITS / scale
            if fits and np.array_equal(np.rint(values * scale) / scale, values):
                return np.rint(values * scale).astype(np.int64), scale
    with decimal.localcontext(decimal.Context(prec=_MOST_DIGITS)):
        numbers = [decimal.Decimal(c if v else 0) for c, v in zip(typed, values, strict=True)]
        # A sum has as many decimals as the longest of its terms.
        places = -int(sum(numbers, decimal.Decimal()).as_tuple().exponent)
        scale = 10 ** min(max(places, 0), _MOST_DIGITS)
        return np.fromiter(map(int, map(decimal.Decimal(scale).__mul__, numbers)), object), scale


def check_amounts(values: np.ndarray, where: Where) -> None:
    """Refuses a value that is negative or not finite."""
    for index in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1].tolist():
        value = values.flat[index]
        fault = "is negative" if np.isfinite(value) else "is not a finite number"
        raise InputError(f"{where(index)}: {value:g} {fault}; write the value, or 0 for none")


def why_not_a_number(cell: str) -> str:
    """The fault of a cell that should hold a number, and its cure."""
    if not cell:
        return "the cell is empty; write 0 for none"
    if is_missing(cell):
        return f"{quoted(cell)} is not a finite number; write the value, or 0 for none"
    return f"{quoted(cell)} is not a number; write it like 0.25, 2.5e-1 or 25%, or, {_IF_A_NOTE}"


def _to_float(cell: str) -> float:
    if not cell.endswith("%"):
        return float(cell)
    # Moving the exponent gives 7% exactly the value of 0.07; dividing may not.
    digits, _, exponent = cell[:-1].lower().partition("e")
    return float(f"{digits}e{int(exponent or 0) - 2}")


def _first(pattern: str, cells: str) -> re.Match | None:
    return re.search(f"^(?:{pattern})", cells, NUMBER.flags | re.MULTILINE)


def place_of(cell: re.Match, where: Where) -> str:
    """The place of a cell that a search of a column has found."""
    return where(cell.string.count("\n", 0, cell.start()))


def check_filled(cells: str, where: Where, fault: str) -> None:
    """Refuses a column with an empty cell."""
    if (position := f"\n{cells}\n".find("\n\n")) >= 0:
        raise InputError(where(cells.count("\n", 0, position)) + fault)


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
            f"{place_of(later, where)}: {quoted(later[0])} and {quoted(earlier[0])} "
            f"({place_of(earlier, where)}) use different decimal marks; use one throughout"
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
            f"{place_of(cell, where)}: in {quoted(cell[0])}, {mark!r} could separate thousands or "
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
