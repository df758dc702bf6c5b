"""From cells to floats. The whole table decides whether `1,234` is a thousand or about one."""

import re

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.cells import NUMBER, is_integer
from qpsjax.readers.files import place, quoted
from qpsjax.readers.rows import Row

_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_OTHER_MARK = {".": ",", ",": "."}


def parse_numbers(body: list[Row], first_column: int, separator: str) -> np.ndarray:
    """Every cell from `first_column` on must match `NUMBER`."""
    places: dict[str, tuple[int, int]] = {}
    for row in body:
        for index in range(first_column, len(row.cells)):
            places.setdefault(row.cells[index], (row.line, index))
    decimal_mark = _decimal_mark(places, separator)
    values = {cell: _to_float(cell, decimal_mark) for cell in places}
    return np.array([[values[cell] for cell in row.cells[first_column:]] for row in body])


def _decimal_mark(places: dict[str, tuple[int, int]], separator: str) -> str:
    proof: dict[str, str] = {}  # by decimal mark, the first cell that can be read only with it
    doubtful: dict[str, str] = {}  # by mark, the first cell that it could split either way
    for cell in places:
        if either_way := _EITHER_WAY.fullmatch(cell):
            doubtful.setdefault(either_way[1], cell)
        elif mark := _proven_mark(cell):
            proof.setdefault(mark, cell)
    if len(proof) == 2:
        earlier, later = proof.values()
        raise InputError(
            f"{place(*places[later])}: {quoted(later)} and {quoted(earlier)} "
            f"({place(*places[earlier])}) use different decimal marks; use one throughout"
        )
    for mark, cell in doubtful.items():
        if mark in proof:
            continue
        # Beside 0.5 alone, 1,250 could be a slip of the finger; beside 2,000.5 it is not.
        if proof and any(mark in other and not _EITHER_WAY.fullmatch(other) for other in places):
            continue
        if not proof and mark == "." and _point_is_decimal(places, separator):
            continue
        raise InputError(
            f"{place(*places[cell])}: in {quoted(cell)}, {mark!r} could separate thousands or "
            f"decimals; write {cell.replace(mark, '')} or {cell}0"
        )
    return next(iter(proof), ".")


def _proven_mark(cell: str) -> str | None:
    point, comma = cell.rfind("."), cell.rfind(",")
    if point == comma:
        return None
    last_mark = "." if point > comma else ","
    return last_mark if cell.count(last_mark) == 1 else _OTHER_MARK[last_mark]


def _point_is_decimal(places: dict[str, tuple[int, int]], separator: str) -> bool:
    """Semicolons, or counts such as 987 beside 1.234, suggest a locale that groups with points."""
    if separator in ",;":
        return separator == ","
    return not any(is_integer(cell) and len(cell) > 1 for cell in places)


def _to_float(cell: str, decimal_mark: str) -> float:
    number = NUMBER.fullmatch(cell)
    assert number is not None
    digits = number["digits"].replace(_OTHER_MARK[decimal_mark], "")
    digits = digits.replace(" ", "").replace("'", "").replace(",", ".")
    # Moving the exponent gives 7% exactly the value of 0.07; dividing may not.
    exponent = int(number["exponent"] or 0) - (2 if number["percent"] else 0)
    return float(f"{number['sign']}{digits}e{exponent}")
