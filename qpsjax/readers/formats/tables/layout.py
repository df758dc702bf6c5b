"""Finding a table's block of numbers among titles, labels and notes."""

import collections
from typing import NamedTuple

from qpsjax.errors import InputError
from qpsjax.readers.text import cells, headings
from qpsjax.readers.text.cells import counts_up, is_integer, is_missing, is_number, is_word
from qpsjax.readers.text.files import place, quoted
from qpsjax.readers.text.rows import Row, as_row


class Layout(NamedTuple):
    """Where a table's numbers stand."""

    body: list[Row]  # all of one length
    label_columns: int  # cells before each row's numbers, blank margins included
    row_labels: list[str]
    column_labels: list[str]
    corner: str  # what the rows' labels are called


def find_layout(rows: list[Row], extra_columns: int, *, spaced: bool) -> Layout:
    """The layout of a table whose numbers should have `extra_columns` more columns than rows."""
    rows = _without_notes(rows, spaced)
    width, label_columns = _typical_shape(rows)
    above, body, below = _split_off_text(rows, width, label_columns)
    has_row_labels = any(any(row.cells[:label_columns]) for row in body)
    if has_row_labels and below and len(below[0].cells) == label_columns:
        body += below[:1] if len(below[0].cells[-1].split()) == 1 else []  # a label, and no note
    if len(above) > 1 and " ".join(above[-1].cells).lower() in headings.SIDE.nouns:
        # pandas prints what the rows are on a line of its own, under the header.
        above[-1] = above[-2]._replace(cells=[above[-1].cells[0], *above[-2].cells[1 - width :]])
    if above:
        _check_no_empty_column(above[-1], body, width, label_columns)

    corner = label_columns - has_row_labels
    header = _numeric_header(body, width, corner, has_row_labels)
    if header:
        body, label_columns, has_row_labels = body[1:], corner + 1, True
    elif above and (header := _aligned(above[-1], width, corner)) and not has_row_labels:
        # Words split at spaces, or too few, may be a title: then the rest has to agree.
        complete = header is above[-1]
        row_names = _column(body, corner)
        one_column_over = width - label_columns == len(body) + extra_columns + 1
        if complete and not spaced:
            numbered = all(map(is_integer, row_names))
        else:
            has_words = all(map(is_word, header.cells[corner + 1 :]))
            numbered = one_column_over and has_words and counts_up(row_names)
        if numbered and headings.names_labels(header.cells[corner]):
            label_columns, has_row_labels = corner + 1, True
        elif not complete:
            header = None
    _check_cells(body, width, label_columns)
    _check_no_totals(header, body, label_columns)
    down = _column(body, label_columns - 1) if has_row_labels else []
    across = header.cells[label_columns:] if header else []
    heading = header.cells[label_columns - 1] if header and down else ""
    return Layout(body, label_columns, down, across, heading)


def _without_notes(rows: list[Row], spaced: bool) -> list[Row]:
    """Drops the text to the right of the last column of numbers."""
    numeric = [row.cells for row in rows if any(map(is_number, row.cells))]
    if not any(is_word(typed[-1]) for typed in numeric[1:] or numeric):
        return rows
    ends = [1 + max(i for i, cell in enumerate(typed) if is_number(cell)) for typed in numeric]
    end = max(ends)
    if not spaced and headings.NOTES.is_named_by(rows[0].cells[-1]):
        end = min(end, len(rows[0].cells) - 1)
    notes = {cell for typed in numeric for cell in typed[end:] if is_word(cell)}
    if len(notes) > 1 and any(notes <= set(row.cells[:end]) for row in rows):
        raise InputError(f"column {end + 1} holds the rows' labels; put it before the numbers")
    if not notes:
        return rows
    return [as_row(row.line, row.cells[:end]) for row in rows if any(row.cells[:end])]


def _typical_shape(rows: list[Row]) -> tuple[int, int]:
    """The usual length of a row with numbers, and how many cells come before those numbers."""
    numeric = [row.cells for row in rows if any(map(is_number, row.cells))]
    if not numeric:
        raise _no_table(rows)
    lengths = collections.Counter(map(len, numeric))
    width = max(lengths, key=lambda length: (lengths[length], length))
    for index, column in enumerate(zip(*(c for c in numeric if len(c) == width), strict=True)):
        numbers = sum(is_number(cell) or is_missing(cell) for cell in column)
        if numbers and numbers >= sum(map(is_word, column)):
            return width, index
    raise _no_table(rows)


def _no_table(rows: list[Row]) -> InputError:
    found = f"line {rows[-1].line} has {quoted(rows[-1].cells[-1])}" if rows else "it is empty"
    cure = "give one row per line, with plain numbers between commas, semicolons, tabs or spaces"
    return InputError(f"holds no table of numbers ({found}); {cure}")


def _split_off_text(
    rows: list[Row], width: int, label_columns: int
) -> tuple[list[Row], list[Row], list[Row]]:
    """The rows above the numbers, the rows from the first of them to the last, and those below."""
    start, stop = 0, len(rows)
    while start < stop and not _is_data(rows[start], width, label_columns):
        start += 1
    while start < stop and not _is_data(rows[stop - 1], width, label_columns):
        stop -= 1
    if start == stop:
        raise _no_table(rows)
    return rows[:start], rows[start:stop], rows[stop:]


def _column(rows: list[Row], index: int) -> list[str]:
    return [row.cells[index] if index < len(row.cells) else "" for row in rows]


def _is_data(row: Row, width: int, label_columns: int) -> bool:
    """A damaged row of numbers counts, so that it is reported and not skipped as a title."""
    values = row.cells[label_columns:]
    if not any(map(is_word, row.cells)):
        return True
    numbers = sum(map(is_number, values))
    half_numbers = 2 * numbers >= width - label_columns
    has_words = any(map(is_word, values))
    if len(row.cells) == width:
        return half_numbers or (any(map(is_missing, values)) and not has_words)
    return half_numbers and (not has_words or (is_number(values[0]) and 2 * numbers > len(values)))


def _aligned(row: Row, width: int, corner: int) -> Row | None:
    """The row as a header. R and pandas leave the corner cell out."""
    if len(row.cells) == width - 1:
        row = row._replace(cells=["", *row.cells])
    names = row.cells[corner + 1 :]
    return row if len(row.cells) == width and names and all(names) else None


def _numbers_ports(labels: list[str]) -> bool:
    """Whether these could be port or state numbers; a chain's end in a word for its packets."""
    if len(labels) > 2 and is_word(labels[-1]):
        return counts_up(labels[:-1])
    return len(labels) > 1 and all(map(is_integer, labels)) and len(set(labels)) == len(labels)


def _numeric_header(body: list[Row], width: int, corner: int, has_row_labels: bool) -> Row | None:
    """The first row, if its corner cell shows that its numbers name the columns."""
    header = _aligned(body[0], width, corner)
    if header is None or len(body) < 3 or not _numbers_ports(header.cells[corner + 1 :]):
        return None
    heading, *names = header.cells[corner:]
    row_names = _column(body[1:], corner)
    if has_row_labels:
        return header if headings.names_labels(heading) and heading not in row_names else None
    if header is body[0] and headings.names_labels(heading) and _numbers_ports(row_names):
        ascend = all(map(is_integer, names)) and names == sorted(names, key=int)
        if heading or (ascend and row_names == sorted(row_names, key=lambda n: n.zfill(20))):
            return header  # a pivot, whose rows and columns may be different ports
    names = names[: len(row_names)]
    names_agree = sorted(names) == sorted(row_names) or (counts_up(names) and counts_up(row_names))
    return header if names_agree and (not heading or is_word(heading)) else None


def _check_no_empty_column(header: Row, body: list[Row], width: int, label_columns: int) -> None:
    """Empty cells under a label are not trailing separators."""
    named_to_the_end = len(header.cells) > width and all(header.cells[label_columns:])
    if named_to_the_end and len(body[0].cells) + body[0].empty_at_end >= len(header.cells):
        cell = f"the cell under {quoted(header.cells[width])}"
        raise InputError(f"{place(body[0].line, width)}: {cell} is empty; write 0 for none")


def _check_cells(body: list[Row], width: int, label_columns: int) -> None:
    for row in body:
        length = len(row.cells)
        if length != width and not length < width <= length + row.empty_at_end:
            fault = f"this row ends at column {length}, others at column {width}"
            raise InputError(f"{place(row.line, min(length, width))}: {fault}; {cells.IF_UNEVEN}")
        for index in range(label_columns, width):
            if not is_number(cell := row.cells[index] if index < length else ""):
                raise InputError(f"{place(row.line, index)}: {cells.why_not_a_number(cell)}")


def _check_no_totals(header: Row | None, body: list[Row], label_columns: int) -> None:
    places = [(row, index) for row in body for index in range(label_columns)]
    places += [(header, i) for i in range(label_columns, len(header.cells))] if header else []
    for row, index in places:
        if headings.TOTALS.is_named_by(row.cells[index]):
            fault = f"{place(row.line, index)}: {quoted(row.cells[index])} marks totals"
            raise InputError(f"{fault}; delete the totals row and column")
