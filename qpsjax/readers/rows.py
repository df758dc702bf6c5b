"""From lines of text to rows of cells: comments, the separator and quotes."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers.cells import SPREADSHEET_ERROR, is_number, is_word

SPACES = " "
# On a tie the earlier wins: a comma may be a decimal mark, and a space may be part of a label.
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_SAMPLED_LINES = 40
# Twice the limit leaves room for titles and labels, and lets a near miss learn its exact size.
_MAX_ROWS_OR_CELLS = 2 * limits.MAX_PORTS + 16

_DECLARED_SEPARATOR = re.compile(r'"?sep=([^"])"?[,;\s]*', re.IGNORECASE)
_COMMENT_MARK = rf"(?!{SPREADSHEET_ERROR})(?:#|//)"
_COMMENT_LINE = re.compile(rf"\s*(?:{_COMMENT_MARK}|%|```)")
# Only after a number, so that the label "port #1" survives.
_TRAILING_COMMENT = re.compile(rf'(?<=[\d%".])[,;]?\s*{_COMMENT_MARK}.*')
_RULED_LINE = re.compile(r"[+|:\s]*[-=]{3}[-=+|:\s]*")
_SPACED_CELL = re.compile(r'"[^"]*"(?!\S)|\S+(?: %(?!\S))?')
_UNSPLIT_NUMBERS = re.compile(r"[\d\s.,;|%eE+-]*[\s,;|][\d\s.,;|%eE+-]*")


class Row(NamedTuple):
    line: int
    cells: list[str]  # up to the last that is not empty
    empty_at_end: int = 0


def split_rows(lines: list[str]) -> tuple[list[Row], str]:
    """The rows that hold anything, and the separator between their cells."""
    kept = [(number, _without_comment(line)) for number, line in enumerate(lines, 1) if line]
    kept = [(number, line) for number, line in kept if line.strip(" \t,;")]
    if len(kept) > _MAX_ROWS_OR_CELLS:
        raise _too_large(f"{len(kept)} lines")
    if kept and (declared := _DECLARED_SEPARATOR.fullmatch(kept[0][1])):
        separator, kept = declared[1], kept[1:]
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _rows_of_numbers(kept, candidate))
    rows = []
    for row in _split(kept, separator):
        if len(row.cells) > _MAX_ROWS_OR_CELLS:
            raise _too_large(f"line {row.line} has {len(row.cells)} columns")
        rows.append(row)
    return rows, separator


def _too_large(size: str) -> InputError:
    return InputError(f"too large: {size}; give one row per port, at most {limits.MAX_PORTS}")


def _without_comment(line: str) -> str:
    if _COMMENT_LINE.match(line) or _RULED_LINE.fullmatch(line):
        return ""
    if "#" not in line and "//" not in line:
        return line
    code = _TRAILING_COMMENT.sub("", line)
    return code if code.count('"') % 2 == 0 else line


def _rows_of_numbers(lines: list[tuple[int, str]], separator: str) -> tuple[int, int]:
    """How many sampled rows are numbers after at most a label; then how many hold a number."""
    clean_rows = rows_with_a_number = 0
    try:
        for row in itertools.islice(_split(lines, separator), _SAMPLED_LINES):
            first, *rest = itertools.islice(filter(None, row.cells), _MAX_ROWS_OR_CELLS)
            if rest and (is_number(first) or not _UNSPLIT_NUMBERS.fullmatch(first[:100])):
                clean_rows += not any(map(is_word, rest))
                rows_with_a_number += any(map(is_number, rest))
    except InputError:
        return 0, 0
    return clean_rows, rows_with_a_number


def _split(lines: list[tuple[int, str]], separator: str) -> Iterator[Row]:
    split = _split_on_spaces(lines) if separator == SPACES else _split_as_csv(lines, separator)
    for line, raw_cells in split:
        cells = [cell.strip().strip("\"'").strip() for cell in raw_cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells, len(raw_cells) - len(cells))


def _split_on_spaces(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
    for number, line in lines:
        cells = _SPACED_CELL.findall(line.rstrip().rstrip(",;"))
        words = len(list(itertools.takewhile(_is_bare_word, cells)))
        if 1 < words < len(cells):  # a label such as New York
            cells[:words] = [" ".join(cells[:words])]
        yield number, cells


def _is_bare_word(cell: str) -> bool:
    return cell[0].isalpha() and is_word(cell)


def _split_as_csv(lines: list[tuple[int, str]], separator: str) -> Iterator[tuple[int, list[str]]]:
    # The line ends stay so that a quoted cell's lines do not run together into one number.
    ended_lines = (line + "\n" for _, line in lines)
    reader = csv.reader(ended_lines, delimiter=separator, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            yield lines[start][0], cells
            start = reader.line_num
    except csv.Error:
        raise InputError(
            f"line {lines[start][0]}: a cell does not end; check its quotes and separators"
        ) from None
