"""A table: one row per input, one column per output."""

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers.demand import Demand, Doubt, check_ports
from qpsjax.readers.forms.tables.block import NAME_THE_LABELS, Block, read_block
from qpsjax.readers.forms.tables.labelled import Labelled
from qpsjax.readers.text.files import quoted
from qpsjax.readers.text.source import Source

# A spreadsheet exports rounded cells, which do not add up to their totals exactly.
_TOTALS_TOLERANCE = 0.03
# A smaller table has no room for a matrix beside labels or totals.
_SMALLEST_WITH_MARGINS = limits.MIN_PORTS + 1


def _read(source: Source) -> tuple[Block, Labelled]:
    block = read_block(source.text)
    check_ports(min(block.values.shape), block.extent)
    _check_percent_signs(block)
    layout = block.layout
    return block, Labelled(block.values, layout.row_labels, layout.column_labels, layout.corner)


def read(source: Source) -> Demand:
    """Row i and column i are one port, whatever their labels."""
    block, table = _read(source)
    _check_square(block)
    return table.by_position()


def read_pivot(source: Source) -> Demand:
    """The labels say which port each row and column is."""
    return _read(source)[1].by_label(source.options)


def read_with_doubts(source: Source) -> Demand:
    """Refuses a table that looks like something other than its numbers."""
    block, table = _read(source)
    block.check_label_order()
    if table.is_pivot():
        return table.by_label(source.options)
    _check_square(block)
    demand = table.by_position()
    if len(block.values) >= _SMALLEST_WITH_MARGINS:
        _check_first_row_and_column(block)
        _check_last_row_and_column(block)
    return demand


def _check_square(block: Block) -> None:
    rows, columns = block.values.shape
    if rows == columns:
        return
    if rows > columns and block.layout.body[0].empty_at_end >= rows - columns:
        raise InputError(
            f"not square: {block.extent}, and {block.place(0, columns)} is empty; "
            "write 0 for none, or delete the rows that are not ports"
        )
    if abs(rows - columns) == 1:
        block.check_no_numeric_labels()
    raise InputError(f"not square: {block.extent}; {_how_to_square(block.values)}")


def _how_to_square(values: np.ndarray) -> str:
    rows, columns = values.shape
    if rows == columns + 1 and ends_in_totals(values):
        return "the last row looks like totals, so delete it"
    if columns == rows + 1 and ends_in_totals(values.T):
        return "the last column looks like totals, so delete it"
    if columns == 2 * rows and not (values % 1).any():
        return "if the commas are decimal marks, separate the cells with semicolons"
    return "give one row per input and one column per output, with zeros for idle ports"


def ends_in_totals(values: np.ndarray) -> bool:
    scaled = values / (values.max() or 1)  # so that the sums cannot overflow
    return np.allclose(scaled[:-1].sum(axis=0), scaled[-1], rtol=_TOTALS_TOLERANCE, atol=0)


def _check_percent_signs(block: Block) -> None:
    cells = [block.cells(row) for row in range(len(block.values))]
    percent = np.array([[cell.endswith("%") for cell in row] for row in cells])
    if percent.any():
        for row, column in np.argwhere(~percent & (block.values > 1))[:1]:
            raise InputError(
                f"{block.place(row, column)}: {quoted(cells[row][column])} stands among "
                "percentages and could be one; put % on all the numbers or on none"
            )


def _check_first_row_and_column(block: Block) -> None:
    """A square table may be a smaller matrix under port numbers, or may have lost a line."""
    values = block.values
    labelled = block.layout.header or block.layout.has_row_labels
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
            f"{block.place(0, 0)}: the first row and column count up, so they could be labels or "
            f"data; {NAME_THE_LABELS}"
        )
    if has_fractions:
        block.check_no_numeric_labels()


def _check_last_row_and_column(block: Block) -> None:
    if ends_in_totals(block.values) and ends_in_totals(block.values.T):
        last = len(block.values) - 1
        cause = (
            f"{block.place(last, last)}: the last row and column are the sums of the others, like "
            "totals; delete them, unless they are a port"
        )
        raise Doubt(cause, "table")
