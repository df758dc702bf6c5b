"""Which forms a file with no banner could be: by its header, or else by its shape."""

from typing import NamedTuple

import numpy as np

from qpsjax.readers.formats import series
from qpsjax.readers.formats.lists import header, pairs
from qpsjax.readers.formats.tables import table
from qpsjax.readers.text.cells import counts_up, is_number, is_word, only_rises, whole_number
from qpsjax.readers.text.input_file import InputFile

_WIDEST_LIST = 8


class Candidates(NamedTuple):
    """The formats that a file could have."""

    likely: tuple[str, ...]
    possible: tuple[str, ...] = ()  # worth a mention
    is_headed: bool = False


_NONE, _LIST, _SERIES = Candidates(()), Candidates(("list",)), Candidates(("series",))
_TABLE_OR_LIST, _PERHAPS_LIST = Candidates(("table", "list")), Candidates((), ("list",))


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


def _starts_with_times(cells: list[list[str]]) -> bool:
    """Whether it would look like pairs without some first columns that only rise."""
    for count in range(1, len(cells[0]) - 2):
        if not only_rises([row[count - 1] for row in cells]):
            break
        rest = [row[count:] for row in cells]
        are_ports = all(None not in map(whole_number, row[:2]) for row in rest)
        if are_ports and _looks_like_pairs(rest, is_square=True):
            return True
    return False


def _ends_with_times(cells: list[list[str]]) -> bool:
    """Whether whole numbers stand before a last column of fractions that only rise."""
    times = [row[-1] for row in cells]
    are_ports = all(whole_number(cell) is not None for row in cells for cell in row[:2])
    return are_ports and only_rises(times) and None in map(whole_number, times)


def _as_list(file: InputFile) -> Candidates:
    cells = [row.cells for row in file.numeric_sample]
    height, width = file.height, len(cells[0])
    if not 2 <= width <= _WIDEST_LIST:
        return _NONE
    if width == 2:
        are_whole = all(whole_number(cell) is not None for row in cells for cell in row)
        return _LIST if are_whole and (height > 3 or header.find_counts(file)) else _NONE
    if width > 3 and height > width + 2:  # too tall for a table with its header and totals
        return _LIST if pairs.has_ports(file) else _NONE
    if width > 3 and height == width and (_starts_with_times(cells) or _ends_with_times(cells)):
        return _TABLE_OR_LIST
    found = _by_first_columns(file, cells)
    is_missed = not any(found) and height != width and pairs.has_ports(file)
    return _PERHAPS_LIST if is_missed else found


def _by_first_columns(file: InputFile, cells: list[list[str]]) -> Candidates:
    height, width = file.height, len(cells[0])
    if 2 * sum(is_number(row[2]) for row in cells) <= len(cells):
        return _NONE
    if all(is_word(row[0]) and is_word(row[1]) for row in cells):
        # Two columns of labels, or a label of two words, may also start a table's rows.
        recur = {row[0] for row in cells} & {row[1] for row in cells}
        if height == width - 2 > 1:
            return _TABLE_OR_LIST if recur else _PERHAPS_LIST
        return _LIST if recur or width == 3 else _PERHAPS_LIST
    are_ports = [None not in map(whole_number, row[:2]) for row in cells]
    if not all(are_ports) and (height <= width + 1 or 2 * sum(are_ports) <= len(cells)):
        return _NONE
    rows, columns, entries = map(whole_number, cells[0][:3])
    if width == 3 and rows == columns and entries == height - 1 and height != width:
        return Candidates(("list", "matrix_market"))  # which may have lost its banner
    if width == 3 and abs(height - width) > 1:
        return _LIST
    has_header = any(len(row.cells) == width and is_word(row.cells[-1]) for row in file.sample[:2])
    has_header &= file.sample[0] not in file.numeric_sample
    is_numbered = width > 3 and counts_up([row[0] for row in cells])
    could_be_labelled = height == width - 1 and (has_header or is_numbered)
    if not _looks_like_pairs(cells, height == width) or (has_header and width > 3):
        return _PERHAPS_LIST if width == 3 or height != width else _NONE
    if could_be_labelled or (height == width + 1 and _has_margins(cells)):
        return _PERHAPS_LIST
    return _TABLE_OR_LIST if height == width else _LIST


def _as_series(file: InputFile) -> Candidates:
    first = series.time_columns(file)
    cells = [row.cells[first:] for row in file.numeric_sample]
    height, width = file.height, len(cells[0])
    if width == 1:
        return Candidates(("series",) if height > 3 else ())
    count, rest = divmod(width, series.NUMBERS_WITH_ESTIMATES)
    if not rest and series.is_flat_size(count) and height != width:
        return Candidates((), ("abilene",))
    if not series.is_flat_size(width) or not all(map(is_number, cells[0][:100])):
        return _NONE
    if height == 1:
        return _SERIES
    is_idle = [all(whole_number(row[i]) == 0 for row in cells) for i in range(width)]
    has_empty_diagonal = series.lacks_only_diagonal(is_idle)
    if height == width:
        return Candidates(("table", "series") if has_empty_diagonal and width > 4 else ())
    if width == 4 and height > 2 * width and only_rises([row[0] for row in cells]):
        return _NONE  # a list after its times
    # It may be a table that lost some rows, or for 2 ports, a list with a further column.
    is_ambiguous = width / 2 <= height <= width + 2 or width == 4
    return _SERIES if has_empty_diagonal or not is_ambiguous else Candidates((), ("series",))


def sniff(file: InputFile) -> Candidates:
    """The file's candidates. What fits none is a table, whose reader best explains the fault."""
    if names := header.find_header(file):
        is_tall = file.height > len(names.names) + 1
        either = ("list", "table") if is_tall else ("table", "list")
        return Candidates(("list",) if names.is_certain else either, is_headed=True)
    labels = [row.cells[0] for row in file.numeric_sample]
    is_labelled = len(labels) > 1 and any(row.cells[1:] == labels for row in file.sample[:3])
    if not labels or (is_labelled and all(map(is_word, labels))):
        return Candidates(("table",), is_headed=is_labelled)
    as_list, as_series = _as_list(file), _as_series(file)
    likely = tuple(dict.fromkeys(as_list.likely + as_series.likely))
    return Candidates(likely or ("table",), as_list.possible + as_series.possible)
