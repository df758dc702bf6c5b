"""Which forms a file's bare numbers could be, where no banner or header says: by their shape."""

from typing import NamedTuple

import numpy as np

from qpsjax.readers.cells import counts_up, is_number, is_word, whole_number
from qpsjax.readers.forms import series, table
from qpsjax.readers.source import Source

_WIDEST_LIST = 8


class Guess(NamedTuple):
    likely: tuple[str, ...]
    possible: tuple[str, ...] = ()  # worth a mention


def _looks_like_pairs(cells: list[list[str]], is_square: bool) -> bool:
    """Whether a third column of amounts stands out from two columns of ports' numbers."""
    pairs = [(whole_number(row[0]) or 0, whole_number(row[1]) or 0) for row in cells]
    amounts, used = [whole_number(row[2]) for row in cells], {port for p in pairs for port in p}
    if len(set(pairs)) < min(len(pairs), 2) or (is_square and 0 in amounts):
        return False
    stand_out = any(amount is None or amount > 2 * max(used) for amount in amounts)
    use_every_port = len(used) > max(used) - min(used) and min(used) <= 1
    are_links = len(set(pairs)) == len(pairs) and all(a != b for a, b in pairs)
    return stand_out or (len(cells[0]) == 3 and use_every_port and are_links)


def _has_margins(cells: list[list[str]]) -> bool:
    """Whether a table's one row too many could be its header or its totals."""
    try:
        return counts_up(cells[0]) or table.ends_in_totals(np.array(cells, float))
    except ValueError:
        return False


def _as_list(source: Source) -> Guess:
    cells = [row.cells for row in source.numeric_sample]
    height, width = source.height, len(cells[0])
    if width == 2 and all(whole_number(cell) is not None for row in cells for cell in row):
        return Guess((), ("list",) if height > 3 else ())
    if not 3 <= width <= _WIDEST_LIST or 2 * sum(is_number(row[2]) for row in cells) <= len(cells):
        return Guess(())
    if all(is_word(row[0]) and is_word(row[1]) for row in cells):
        # Two columns of labels, or a label of two words, may also start a table's rows.
        recur = {row[0] for row in cells} & {row[1] for row in cells}
        if height == width - 2 > 1:
            return Guess(("table", "list")) if recur else Guess((), ("list",))
        return Guess(("list",)) if recur or width == 3 else Guess((), ("list",))
    are_ports = [None not in map(whole_number, row[:2]) for row in cells]
    if not all(are_ports) and (height <= width + 1 or 2 * sum(are_ports) <= len(cells)):
        return Guess(())
    rows, columns, entries = map(whole_number, cells[0][:3])
    if width == 3 and rows == columns and entries == height - 1 and height != width:
        return Guess(("list", "matrix_market"))  # which may have lost its banner
    if width == 3 and abs(height - width) > 1:
        return Guess(("list",))
    has_header = any(
        len(row.cells) == width and is_word(row.cells[-1]) for row in source.sample[:2]
    )
    has_header &= source.sample[0] not in source.numeric_sample
    could_be_labelled = height == width - 1 and (
        has_header or (width > 3 and counts_up([row[0] for row in cells]))
    )
    if not _looks_like_pairs(cells, height == width) or (has_header and width > 3):
        return Guess((), ("list",) if width == 3 or height != width else ())
    if could_be_labelled or (height == width + 1 and _has_margins(cells)):
        return Guess((), ("list",))
    return Guess(("table", "list") if height == width else ("list",))


def _as_series(source: Source) -> Guess:
    first = series.time_columns(source)
    cells = [row.cells[first:] for row in source.numeric_sample]
    height, width = source.height, len(cells[0])
    if width == 1:
        return Guess(("series",) if height > 3 else ())
    if not series.is_flat_size(width) or not all(map(is_number, cells[0][:100])):
        return Guess(())
    if height == 1:
        return Guess(("series",))
    idle = [i for i in range(width) if all(whole_number(row[i]) == 0 for row in cells)]
    has_empty_diagonal = idle == list(range(0, width, int(width**0.5) + 1))
    if height == width:
        return Guess(("table", "series") if has_empty_diagonal and width > 4 else ())
    # It may be a table that lost some rows, or for 2 ports, a list with a further column.
    is_doubtful = width / 2 <= height <= width + 2 or width == 4
    return Guess(("series",)) if has_empty_diagonal or not is_doubtful else Guess((), ("series",))


def guess(source: Source) -> Guess:
    """What is nothing else is read as a table, whose reader best explains what is wrong."""
    if not source.numeric_sample:
        return Guess(("table",))
    as_list, as_series = _as_list(source), _as_series(source)
    likely = tuple(dict.fromkeys(as_list.likely + as_series.likely))
    return Guess(likely or ("table",), as_list.possible + as_series.possible)
