"""Labels: the words that mark them, numbers that serve as them, and what they must agree on."""

import re
from collections.abc import Sequence

from qpsjax.errors import InputError
from qpsjax.readers.cells import counts_up, is_integer, is_word
from qpsjax.readers.files import place, quoted
from qpsjax.readers.rows import Row

_SOURCE_WORDS = {"from", "in", "ingress", "input", "inputs", "origin", "source", "src"}
_TARGET_WORDS = {"to", "out", "egress", "output", "outputs", "destination", "dest", "dst", "target"}
_CORNER_WORDS = _SOURCE_WORDS | _TARGET_WORDS | {"id", "index", "node", "port", "row", "state"}
_TOTAL = re.compile(r"((grand|row|col|column)[ _]?)?(totals?|sums?):?", re.IGNORECASE)


def heads_labels(corner: str) -> bool:
    """Whether a header's first cell is blank, or says something like `port` or `from/to`."""
    return not corner or (is_word(corner) and set(_words(corner) or [corner]) <= _CORNER_WORDS)


def numbers_ports(cells: Sequence[str]) -> bool:
    """Whether the cells could be port or state numbers; a chain's end in a word for its packets."""
    if len(cells) > 2 and is_word(cells[-1]):
        return counts_up(cells[:-1])
    return len(cells) > 1 and all(map(is_integer, cells)) and len(set(cells)) == len(cells)


def check_labels(header: Row | None, body: list[Row], label_columns: int) -> None:
    """Refuses a table whose labels show that it is not what its numbers alone suggest."""
    for row in body:
        _check_no_totals(row.line, row.cells[:label_columns])
    if header is None:
        return
    _check_no_totals(header.line, header.cells, first=label_columns)
    if label_columns:
        _check_direction(header, label_columns - 1)
        _check_order(header, body, label_columns)


def check_not_a_list_of_flows(header: Row) -> None:
    names = [cell.lower() for cell in header.cells]
    if len(names) == 3 and names[0] in _SOURCE_WORDS and names[1] in _TARGET_WORDS:
        raise InputError(
            f"line {header.line}: this is a list of pairs, not a matrix; "
            f"give one row per {quoted(header.cells[0])} and one column per "
            f"{quoted(header.cells[1])}"
        )


def _words(cell: str) -> list[str]:
    return re.findall(r"[^\W_]+", cell.lower())


def _check_no_totals(line: int, cells: list[str], first: int = 0) -> None:
    for index in range(first, len(cells)):
        if _TOTAL.fullmatch(cells[index]):
            raise InputError(
                f"{place(line, index)}: {quoted(cells[index])} marks totals; "
                "delete the totals row and column"
            )


def _check_direction(header: Row, corner_index: int) -> None:
    corner = header.cells[corner_index]
    words = _words(corner)
    if "\\" in corner and words and words[0] in _TARGET_WORDS and words[-1] in _SOURCE_WORDS:
        raise InputError(
            f"{place(header.line, corner_index)}: {quoted(corner)} says that rows are "
            "destinations; transpose the table"
        )


def _check_order(header: Row, body: list[Row], label_columns: int) -> None:
    row_labels = [row.cells[label_columns - 1] for row in body]
    column_labels = header.cells[label_columns:][: len(body)]
    if sorted(row_labels) != sorted(column_labels):
        return
    for row, row_label, column_label in zip(body, row_labels, column_labels, strict=True):
        if row_label != column_label:
            raise InputError(
                f"{place(row.line, label_columns - 1)}: row {quoted(row_label)} stands where the "
                f"header has {quoted(column_label)}; put rows and columns in the same order"
            )
