"""A file's block of numbers, each of which remembers where it stood."""

import dataclasses
import os

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers import npy
from qpsjax.readers.cells import counts_up
from qpsjax.readers.decoding import decode_lines
from qpsjax.readers.files import place, read_bytes
from qpsjax.readers.layout import Layout, find_layout
from qpsjax.readers.numerals import parse_numbers
from qpsjax.readers.rows import SPACES, split_rows

NAME_THE_LABELS = "delete labels that are numbers, or label rows and columns with text such as p1"


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    values: np.ndarray
    layout: Layout | None = None  # .npy has none

    def place(self, row: int, column: int) -> str:
        if self.layout is None:
            return f"row {row + 1}, column {column + 1}"
        return place(self.layout.body[row].line, self.layout.label_columns + column)

    def cells(self, row: int) -> list[str]:
        """The row's numbers as they were typed."""
        return self.layout.body[row].cells[self.layout.label_columns :] if self.layout else []

    @property
    def extent(self) -> str:
        rows, columns = self.values.shape
        corners = f"{self.place(0, 0)} to {self.place(rows - 1, columns - 1)}"
        return f"{rows} x {columns} numbers ({corners})"

    @property
    def first_row_could_be_labels(self) -> bool:
        return self.layout is not None and not self.layout.has_header and counts_up(self.cells(0))

    @property
    def first_column_could_be_labels(self) -> bool:
        if self.layout is None or self.layout.has_row_labels:
            return False
        return counts_up([self.cells(row)[0] for row in range(len(self.values))])


def read_table(path: str | os.PathLike, extra_columns: int = 0) -> Table:
    """Finite numbers, none negative. The caller checks the shape.

    `extra_columns` is how many more columns than rows to expect; it helps to recognise labels.
    """
    content = read_bytes(path)
    if content.startswith(npy.MAGIC):
        table = Table(npy.parse_npy(content))
    else:
        rows, separator = split_rows(decode_lines(content))
        layout = find_layout(rows, extra_columns, spaced=separator == SPACES)
        table = Table(parse_numbers(layout.body, layout.label_columns, separator), layout)
    for row, column in np.argwhere(~(np.isfinite(table.values) & (table.values >= 0)))[:1]:
        value = table.values[row, column]
        fault = "is negative" if np.isfinite(value) else "is not a finite number"
        raise InputError(
            f"{table.place(row, column)}: {value:g} {fault}; write the value, or 0 for none"
        )
    return table


def check_no_numeric_labels(table: Table) -> None:
    """Refuses a first row or column that counts up. For tables that already look wrong."""
    for could_be_labels, part in (
        (table.first_row_could_be_labels, "row"),
        (table.first_column_could_be_labels, "column"),
    ):
        if could_be_labels:
            raise InputError(
                f"the first {part} of the {table.extent} counts up, so it could be labels or "
                f"data; {NAME_THE_LABELS}"
            )
