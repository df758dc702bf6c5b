"""A table's block of numbers, each of which remembers where it stood."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers.formats.tables.layout import Layout, find_layout
from qpsjax.readers.text import rows
from qpsjax.readers.text.cells import SPACES, counts_up, is_number, is_word, parse_numbers
from qpsjax.readers.text.files import place, quoted
from qpsjax.readers.text.rows import MAX_ROWS_OR_CELLS, Line, Row

MAY_BE_LABELS = "so it could be labels or data; delete such labels, or make them text such as p1"
_SAMPLED_LINES = 40


@dataclasses.dataclass(frozen=True, eq=False)
class NumberBlock:
    """A table's numbers, and where they stood."""

    values: np.ndarray
    layout: Layout

    def place(self, row: int, column: int) -> str:
        """A number's line and column in the file."""
        return place(self.layout.body[row].line, self.layout.label_columns + column)

    def cells(self, row: int) -> list[str]:
        """The row's numbers as they were typed."""
        return self.layout.body[row].cells[self.layout.label_columns :]

    @property
    def extent(self) -> str:
        """The block's shape and corners, for a message."""
        height, width = self.values.shape
        corners = f"{self.place(0, 0)} to {self.place(height - 1, width - 1)}"
        return f"{height} x {width} numbers ({corners})"

    def check_no_numeric_labels(self) -> None:
        """Refuses a first row or column that counts up. For tables that already look wrong."""
        first_column = [self.cells(row)[0] for row in range(len(self.values))]
        for part, cells, labels in (
            ("row", self.cells(0), self.layout.column_labels),
            ("column", first_column, self.layout.row_labels),
        ):
            if not labels and counts_up(cells):
                raise InputError(f"the first {part} of {self.extent} counts up, {MAY_BE_LABELS}")

    def check_label_order(self) -> None:
        """Refuses rows and columns that have the same labels in different orders."""
        down, across = self.layout.row_labels, self.layout.column_labels[: len(self.values)]
        if down != across and sorted(down) == sorted(across):
            row = next(row for row in range(len(down)) if down[row] != across[row])
            fault = f"row {quoted(down[row])} stands where the header has {quoted(across[row])}"
            raise InputError(f"{self.place(row, -1)}: {fault}; put both in the same order")


def read_block(text: str, extra_columns: int = 0) -> NumberBlock:
    """The block of numbers in a table, all finite and none negative. The caller checks its shape.

    `extra_columns` is how many more columns than rows to expect; it helps to recognise labels.
    """
    lines = list(itertools.islice(rows.content_lines(text), MAX_ROWS_OR_CELLS + 1))
    if len(lines) > MAX_ROWS_OR_CELLS:
        raise _too_large(f"over {MAX_ROWS_OR_CELLS} lines")
    separator, lines = rows.declared_separator(lines)
    separator = separator or max(rows.SEPARATORS, key=functools.partial(_rows_of_numbers, lines))
    found = []
    for row in _split(lines, separator):
        if len(row.cells) > MAX_ROWS_OR_CELLS:
            raise _too_large(f"line {row.line} has {len(row.cells)} columns")
        found.append(row)
    layout = find_layout(found, extra_columns, spaced=separator == SPACES)
    body, first = layout.body, layout.label_columns
    width = len(body[0].cells) - first
    values = parse_numbers(
        "\n".join(cell for row in body for cell in row.cells[first:]),
        lambda index: place(body[index // width].line, first + index % width),
        separator,
    )
    return NumberBlock(values.reshape(-1, width), layout)


def _too_large(size: str) -> InputError:
    return InputError(f"too large: {size}; give one row per port, at most {limits.MAX_PORTS}")


def _rows_of_numbers(lines: list[Line], separator: str) -> tuple[int, int]:
    """How many sampled rows are numbers after at most a label; then how many hold a number."""
    clean_rows = rows_with_a_number = 0
    try:
        for row in itertools.islice(_split(lines, separator), _SAMPLED_LINES):
            first, *rest = itertools.islice(filter(None, row.cells), MAX_ROWS_OR_CELLS)
            if rest and (is_number(first) or not rows.UNSPLIT_NUMBERS.fullmatch(first[:100])):
                clean_rows += not any(map(is_word, rest))
                rows_with_a_number += any(map(is_number, rest))
    except InputError:
        return 0, 0
    return clean_rows, rows_with_a_number


def _split(lines: list[Line], separator: str) -> Iterator[Row]:
    for row in rows.split(lines, separator):
        cells = row.cells
        words = len(list(itertools.takewhile(lambda c: c[:1].isalpha() and is_word(c), cells)))
        if separator == SPACES and 1 < words < len(cells):  # a label such as New York
            cells[:words] = [" ".join(cells[:words])]
        yield row
