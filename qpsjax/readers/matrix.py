"""A traffic matrix from a file: one row per input, one column per output."""

import os

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers.files import naming_file, quoted
from qpsjax.readers.table import NAME_THE_LABELS, Table, check_no_numeric_labels, read_table

# A spreadsheet exports rounded cells, which do not add up to their totals exactly.
_TOTALS_TOLERANCE = 0.03
# A smaller table has no room for a matrix beside labels or totals.
_SMALLEST_WITH_MARGINS = limits.MIN_PORTS + 1


def read_matrix(path: str | os.PathLike) -> np.ndarray:
    """The unscaled (N, N) float64 matrix in a CSV, TSV, whitespace-separated or .npy file."""
    with naming_file(path):
        table = read_table(path)
        _check_shape(table)
        if not table.values.any():
            raise InputError("the matrix is all zero; give at least one positive rate")
        if table.layout is not None:
            _check_percent_signs(table)
            if len(table.values) >= _SMALLEST_WITH_MARGINS:
                _check_first_row_and_column(table)
                _check_last_row_and_column(table)
        return table.values


def _check_shape(table: Table) -> None:
    rows, columns = table.values.shape
    if min(rows, columns) > limits.MAX_PORTS:
        raise InputError(f"too large: {table.extent}; the limit is {limits.MAX_PORTS} ports")
    if rows != columns:
        if rows > columns and table.layout and table.layout.body[0].empty_at_end >= rows - columns:
            raise InputError(
                f"not square: {table.extent}, and {table.place(0, columns)} is empty; "
                "write 0 for none, or delete the rows that are not ports"
            )
        if abs(rows - columns) == 1:
            check_no_numeric_labels(table)
        raise InputError(f"not square: {table.extent}; {_how_to_square(table.values)}")
    if rows < limits.MIN_PORTS:
        raise InputError(f"holds one number; give a matrix of {limits.MIN_PORTS} ports or more")


def _how_to_square(values: np.ndarray) -> str:
    rows, columns = values.shape
    if rows == columns + 1 and _ends_in_totals(values):
        return "the last row looks like totals, so delete it"
    if columns == rows + 1 and _ends_in_totals(values.T):
        return "the last column looks like totals, so delete it"
    if columns == 2 * rows and not (values % 1).any():
        return "if the commas are decimal marks, separate the cells with semicolons"
    return "give one row per input and one column per output, with zeros for idle ports"


def _ends_in_totals(values: np.ndarray) -> bool:
    scaled = values / (values.max() or 1)  # so that the sums cannot overflow
    return np.allclose(scaled[:-1].sum(axis=0), scaled[-1], rtol=_TOTALS_TOLERANCE, atol=0)


def _check_percent_signs(table: Table) -> None:
    cells = [table.cells(row) for row in range(len(table.values))]
    percent = np.array([[cell.endswith("%") for cell in row] for row in cells])
    if percent.any():
        for row, column in np.argwhere(~percent & (table.values > 1))[:1]:
            raise InputError(
                f"{table.place(row, column)}: {quoted(cells[row][column])} stands among "
                "percentages and could be one; put % on all the numbers or on none"
            )


def _check_first_row_and_column(table: Table) -> None:
    """A square table may be a smaller matrix under port numbers, or may have lost a line."""
    assert table.layout is not None
    values = table.values
    labelled = table.layout.has_header or table.layout.has_row_labels
    top, side = values[0, 1:], values[1:, 0]
    has_fractions = (values[1:, 1:] % 1).any()
    numbered = any(np.array_equal(top, np.arange(len(top)) + first) for first in (0, 1))
    if (
        not labelled
        and numbered
        and np.array_equal(top, side)
        and (has_fractions or not values[0, 0])
    ):
        raise InputError(
            f"{table.place(0, 0)}: the first row and column count up, so they could be labels or "
            f"data; {NAME_THE_LABELS}"
        )
    if has_fractions:
        check_no_numeric_labels(table)


def _check_last_row_and_column(table: Table) -> None:
    if _ends_in_totals(table.values) and _ends_in_totals(table.values.T):
        last = len(table.values) - 1
        raise InputError(
            f"{table.place(last, last)}: the last row and column are the sums of the others, like "
            "totals; delete them, or if they are a port, save the matrix with numpy.save"
        )
