"""From text to rows of cells: comments, separators and quotes."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers.text.cells import SPREADSHEET_ERROR

SPACES = " "
# On a tie the earlier wins: a comma may be a decimal mark, and a space may be part of a label.
SEPARATORS = ("\t", ";", "|", ",", SPACES)
UNSPLIT_NUMBERS = re.compile(r"[\d\s.,;|%eE+-]*[\s,;|][\d\s.,;|%eE+-]*")

_DECLARED_SEPARATOR = re.compile(r'"?sep=([^"])"?[,;\s]*', re.IGNORECASE)
_COMMENT_MARK = rf"(?!{SPREADSHEET_ERROR})(?:#|//)"
COMMENT_LINE = re.compile(rf"\s*(?:{_COMMENT_MARK}|%|```)")
# Only after a number, so that the label "port #1" survives.
_TRAILING_COMMENT = re.compile(rf'(?<=[\d%".])[,;]?\s*{_COMMENT_MARK}.*')
_RULED_LINE = re.compile(r"[+|:\s]*[-=]{3}[-=+|:\s]*")
_SPACED_CELL = re.compile(r'"[^"]*"(?!\S)|\S+(?: %(?!\S))?')
_ODD_START = re.compile(r'\n(?! *["\w]|\Z)')
_PIECE = 1 << 16
_ALIGNED_LINES = 60

# Twice the limit leaves room for titles and labels, and lets a near miss learn its exact size.
MAX_ROWS_OR_CELLS = 2 * limits.MAX_PORTS + 16

Line = tuple[int, str]


class Row(NamedTuple):
    line: int
    cells: list[str]  # up to the last that is not empty
    empty_at_end: int = 0


def _pieces(text: str) -> Iterator[tuple[str, Iterator[Line]]]:
    """A piece at a time, so that a long file is never held as lines."""
    start, first = 0, 1
    while start < len(text):
        end = text.find("\n", start + _PIECE) % (len(text) + 1)  # or the end of the text
        lines = (piece := text[start:end].removesuffix("\n")).split("\n")
        yield piece, enumerate(lines, first)
        start, first = end + 1, first + text.count("\n", start, end + 1)


def numbered_lines(text: str) -> Iterator[Line]:
    return itertools.chain.from_iterable(lines for _, lines in _pieces(text))


def content_lines(text: str) -> Iterator[Line]:
    """The lines that hold anything, without their comments."""

    def kept(piece: str, lines: Iterator[Line]) -> Iterator[Line]:
        if "#" not in piece and "//" not in piece and not _ODD_START.search(f"\n{piece}\n"):
            return lines
        bare = ((number, _without_comment(line)) for number, line in lines)
        return (line for line in bare if line[1].strip(" \t,;"))

    return itertools.chain.from_iterable(itertools.starmap(kept, _pieces(text)))


def _without_comment(line: str) -> str:
    if COMMENT_LINE.match(line) or _RULED_LINE.fullmatch(line):
        return ""
    if "#" not in line and "//" not in line:
        return line
    code = _TRAILING_COMMENT.sub("", line)
    return code if code.count('"') % 2 == 0 else line


def without_alignment(text: str) -> str:
    """Several tabs are one separator where they line cells up, and leave no cell empty."""
    sample = [line for _, line in itertools.islice(content_lines(text), _ALIGNED_LINES)]
    if len(sample) < 2 or not any(re.search(r"\S\t\t+\S", line) for line in sample):
        return text
    for tab in (8, 4):
        first, *others = (_cell_starts(line, tab) for line in sample)
        if all(one == others[0] for one in others) and set(first) <= set(others[0]):
            return re.sub(r"\t\t+", "\t", text)
    return text


def _cell_starts(line: str, tab: int) -> list[int]:
    starts, position = [], 0
    for cell in line.split("\t"):
        starts += [position] * bool(cell.strip())
        position += len(cell) // tab + 1
    return starts


def declared_separator(lines: list[Line]) -> tuple[str | None, list[Line]]:
    """What Excel's `sep=` line says, and the lines without it."""
    declared = _DECLARED_SEPARATOR.fullmatch(lines[0][1]) if lines else None
    return (declared[1], lines[1:]) if declared else (None, lines)


def trimmed(cell: str) -> str:
    return cell.strip().strip("\"'").strip()


def as_row(line: int, raw_cells: list[str]) -> Row:
    cells = list(map(trimmed, raw_cells))
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells, len(raw_cells) - len(cells))


def split(lines: Iterable[Line], separator: str) -> Iterator[Row]:
    return (row for row in itertools.starmap(as_row, split_raw(lines, separator)) if row.cells)


def split_raw(lines: Iterable[Line], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each line's cells, untrimmed."""
    return _split_on_spaces(lines) if separator == SPACES else _split_as_csv(lines, separator)


def _split_on_spaces(lines: Iterable[Line]) -> Iterator[tuple[int, list[str]]]:
    for number, line in lines:
        line = line.rstrip().rstrip(",;")
        yield number, _SPACED_CELL.findall(line) if '"' in line or "%" in line else line.split()


def _split_as_csv(lines: Iterable[Line], separator: str) -> Iterator[tuple[int, list[str]]]:
    numbers: list[int] = []  # of the lines in the row being read

    def ended_lines() -> Iterator[str]:
        for number, line in lines:
            numbers.append(number)
            yield line + "\n"  # or a quoted cell's lines would run together into one number

    try:
        for cells in csv.reader(ended_lines(), delimiter=separator, skipinitialspace=True):
            yield numbers[0], cells
            numbers.clear()
    except csv.Error:
        raise InputError(
            f"line {numbers[0]}: a cell does not end; check its quotes and separators"
        ) from None
