"""A table, from a file or from pandas: one row per input, one column per output."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers.demand import Ambiguous, Demand, check_ports
from qpsjax.readers.formats import ports
from qpsjax.readers.formats.tables.block import MAY_BE_LABELS, NumberBlock, read_block
from qpsjax.readers.text import headings
from qpsjax.readers.text.cells import counts_up, is_integer
from qpsjax.readers.text.files import quoted
from qpsjax.readers.text.input_file import InputFile

_TOTALS_TOLERANCE = 0.03  # a spreadsheet exports rounded cells, which miss their totals


class LabelledTable(NamedTuple):
    """A table's numbers, with the labels of its rows and columns."""

    values: np.ndarray
    down: list[str]  # the rows' labels, if they have any
    across: list[str]
    corner: str  # what the rows' labels are called

    def is_pivot(self) -> bool:
        """Whether the labels name ports, and show that row i is not the port of column i."""
        down, across = self.down, self.across
        if not down or not across or down == across:
            return False
        if counts_up(down) and counts_up(across) and len(down) == len(across):
            cause = f"rows count from {down[0]} and columns from {across[0]}"
            raise Ambiguous(f"{cause}, so the first of each may not be one port", "pivot", "table")
        if all(map(is_integer, down + across)):
            return True
        # A shared label in its own place, beside one that differs, is only a slip in spelling.
        shared = set(down) & set(across)
        is_moved = any(down.index(name) != across.index(name) for name in shared)
        return is_moved or (bool(shared) and len(down) != len(across))

    def _oriented(self, matrix: np.ndarray, form: str, names: tuple[str, ...] | None) -> Demand:
        if not headings.rows_are_destinations(self.corner):
            return Demand(matrix, form, names)
        note = f"{quoted(self.corner)} says that rows are destinations, so it was transposed"
        return Demand(np.ascontiguousarray(matrix.T), form, names, (note,))

    def by_position(self) -> Demand:
        """The demand if row i and column i are one port, whatever their labels."""
        sides = [side for side in (self.down, self.across) if side]
        texts = [side for side in sides if not counts_up(side)] or sides[:1]
        names = tuple("/".join(dict.fromkeys(labels)) for labels in zip(*texts, strict=True))
        return self._oriented(self.values, "a table", names or None)

    def by_label(self, options: Mapping[str, str]) -> Demand:
        """The demand if the labels say which port each row and column is."""
        for side, kind in ((self.down, "row"), (self.across, "column")):
            if len(set(side)) != len(side) or not side:
                raise InputError(f"a pivot needs a label of its own on each {kind}")
        labels = dict.fromkeys(self.down + self.across, "a label")
        found = ports.named_or_numbered(labels, "pivot", options)
        places = ([found.indices[name] for name in side] for side in (self.down, self.across))
        matrix = np.zeros((found.size, found.size))
        np.add.at(matrix, np.ix_(*places), self.values)
        demand = self._oriented(matrix, "a pivot table, placed by its labels", found.names)
        alone = len(set(self.down) ^ set(self.across))
        note = f"a row or a column is missing, and taken as 0, for {alone} of them"
        return demand.with_notes(note) if alone else demand


def _read(file: InputFile) -> tuple[NumberBlock, LabelledTable]:
    block = read_block(file.text)
    check_ports(min(block.values.shape), block.extent)
    _check_percent_signs(block)
    *_, down, across, corner = block.layout
    return block, LabelledTable(block.values, down, across, corner)


def read_pivot(file: InputFile) -> Demand:
    """The demand in a table whose labels say which port each row and column is."""
    return _read(file)[1].by_label(file.options)


def read(file: InputFile) -> Demand:
    """The demand in a table. Unless the user calls it one, it must look like nothing else."""
    block, table = _read(file)
    if file.format_name == "table":
        _check_square(block)
        return table.by_position()
    block.check_label_order()
    if table.is_pivot():
        return table.by_label(file.options)
    _check_square(block)
    demand = table.by_position()
    if len(block.values) > limits.MIN_PORTS:  # or there is no room for labels or totals
        _check_first_row_and_column(block)
        _check_last_row_and_column(block)
    return demand


def _check_square(block: NumberBlock) -> None:
    rows, columns = block.values.shape
    if rows == columns:
        return
    if rows > columns and block.layout.body[0].empty_at_end >= rows - columns:
        fault = f"not square: {block.extent}, and {block.place(0, columns)} is empty"
        raise InputError(f"{fault}; write 0 for none, or delete the rows that are not ports")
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
    """Whether the last row is the sum of the others, up to rounding."""
    scaled = values / (values.max() or 1)  # so that the sums cannot overflow
    return np.allclose(scaled[:-1].sum(axis=0), scaled[-1], rtol=_TOTALS_TOLERANCE, atol=0)


def _check_percent_signs(block: NumberBlock) -> None:
    cells = [block.cells(row) for row in range(len(block.values))]
    percent = np.array([[cell.endswith("%") for cell in row] for row in cells])
    for row, column in np.argwhere(percent.any() & ~percent & (block.values > 1))[:1]:
        fault = f"{block.place(row, column)}: {quoted(cells[row][column])} stands among percentages"
        raise InputError(f"{fault} and could be one; put % on all the numbers or on none")


def _check_first_row_and_column(block: NumberBlock) -> None:
    """A square table may be a smaller matrix under port numbers, or may have lost a line."""
    values = block.values
    labelled = block.layout.column_labels or block.layout.row_labels
    top, side = values[0, 1:], values[1:, 0]
    has_fractions = (values[1:, 1:] % 1).any()
    numbered = any(np.array_equal(top, np.arange(len(top)) + first) for first in (0, 1))
    are_alike = np.array_equal(top, side) and (has_fractions or not values[0, 0])
    if numbered and are_alike and not labelled:
        raise InputError(f"{block.place(0, 0)}: the first row counts up, {MAY_BE_LABELS}")
    if has_fractions:
        block.check_no_numeric_labels()


def _check_last_row_and_column(block: NumberBlock) -> None:
    if ends_in_totals(block.values) and ends_in_totals(block.values.T):
        last = len(block.values) - 1
        cause = f"{block.place(last, last)}: the last row and column are the sums of the others"
        raise Ambiguous(f"{cause}, like totals; delete them, unless they are a port", "table")
