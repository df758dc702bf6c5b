"""From text to rows of cells: comments, separators and quotes."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers.text.cells import SPACES, SPREADSHEET_ERROR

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
_PIECE = 1 << 15  # the characters that are split at once, so that no long file is held as lines
_ALIGNED_LINES, _MOST_RANGES = 60, 4

# Twice the limit leaves room for titles and labels, and lets a near miss learn its exact size.
MAX_ROWS_OR_CELLS = 2 * limits.MAX_PORTS + 16

Line = tuple[int, str]  # its number and its text
Piece = tuple[Sequence[int], list[str]]  # some lines' numbers, and their texts
Batch = tuple[Sequence[int], Sequence[Sequence[str]]]  # some lines' numbers, and their columns


class Row(NamedTuple):
    """A line's number and its cells."""

    line: int
    cells: list[str]  # up to the last that is not empty
    empty_at_end: int = 0


def pieces(text: str, every: int = 1) -> Iterator[Piece]:
    """The lines that hold anything, without comments. `every` skips pieces, but not the last."""
    start, first, count = 0, 1, 0
    while start < len(text):
        end = text.find("\n", start + _PIECE) % (len(text) + 1)  # or the end of the text
        if count % every == 0 or end + _PIECE >= len(text):
            lines = (piece := text[start:end].removesuffix("\n")).split("\n")
            if "#" in piece or "//" in piece or _ODD_START.search(f"\n{piece}\n"):
                bare = enumerate(map(_without_comment, lines), first)
                kept = {number: line for number, line in bare if line.strip(" \t,;")}
                yield list(kept), list(kept.values())
            else:
                yield range(first, first + len(lines)), lines
        start, first, count = end + 1, first + text.count("\n", start, end + 1), count + 1


def content_lines(text: str, every: int = 1) -> Iterator[Line]:
    """The lines of `pieces`, one by one."""
    return itertools.chain.from_iterable(itertools.starmap(zip, pieces(text, every)))


def _without_comment(line: str) -> str:
    if COMMENT_LINE.match(line) or _RULED_LINE.fullmatch(line):
        return ""
    code = _TRAILING_COMMENT.sub("", line) if "#" in line or "//" in line else line
    return code if code.count('"') % 2 == 0 else line


def without_alignment(text: str) -> str:
    """The text with one tab in place of several that only line its cells up."""
    sample = [line for _, line in itertools.islice(content_lines(text), _ALIGNED_LINES)]
    if len(sample) < 2 or not any(re.search(r"\S\t\t+\S", line) for line in sample):
        return text
    for tab in (8, 4):
        first, *others = (_cell_starts(line, tab) for line in sample)
        if all(starts == others[0] for starts in others) and set(first) <= set(others[0]):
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


def as_ranges(numbers: list[int]) -> str:
    """Rising numbers of lines or records, as in `1 to 3, 7`; of many, only the first."""
    runs = itertools.groupby(enumerate(numbers), lambda entry: entry[1] - entry[0])
    ranges = [[number for _, number in run] for _, run in itertools.islice(runs, _MOST_RANGES)]
    text = ", ".join(f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in ranges)
    return f"{text} and {more} more" if (more := len(numbers) - sum(map(len, ranges))) else text


def trimmed(cell: str) -> str:
    """The cell without the spaces and quotes around it."""
    return cell.strip().strip("\"'").strip()


def as_row(line: int, raw_cells: list[str]) -> Row:
    """A line's row, with its cells trimmed."""
    cells = list(map(trimmed, raw_cells))
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells, len(raw_cells) - len(cells))


def split(lines: Iterable[Line], separator: str) -> Iterator[Row]:
    """The rows of these lines, without the empty ones."""
    return (row for row in itertools.starmap(as_row, _split_raw(lines, separator)) if row.cells)


def _split_raw(lines: Iterable[Line], separator: str) -> Iterator[tuple[int, list[str]]]:
    numbers: list[int] = []  # of the lines in the row being read

    def ended_lines() -> Iterator[str]:
        for number, line in lines:
            numbers.append(number)
            yield line + "\n"  # or a quoted cell's lines would run together into one number

    by_spaces = (_SPACED_CELL.findall(line.rstrip().rstrip(",;")) for line in ended_lines())
    by_csv = csv.reader(ended_lines(), delimiter=separator, skipinitialspace=True)
    try:
        for cells in by_spaces if separator == SPACES else by_csv:
            yield numbers[0], cells
            numbers.clear()
    except csv.Error:
        raise InputError(f"line {numbers[0]}: a cell does not end; check its quotes") from None


def split_columns(
    found: Iterator[Piece], separator: str, width: int, is_entry: Callable, heading: str = ""
) -> Iterator[Batch]:
    """The lines as `width` columns, a piece at a time.

    Most pieces are split in one go. One with uneven lines, quotes, an empty cell or the `heading`
    goes row by row, and `is_entry` then keeps, drops or refuses each.
    """
    is_spaced, line_end = separator == SPACES, f"{separator}\0{separator}"
    signs = ['"', heading or '"', *("%,;" if is_spaced else [2 * separator])]
    for numbers, lines in found:
        text = line_end.join(["", *lines, ""]).strip(separator)
        cells = text.split(None if is_spaced else separator)
        is_even = cells[:: width + 1] == ["\0"] * (len(lines) + 1) and len(cells) % (width + 1) == 1
        if is_even and not any(sign in text for sign in signs):
            yield numbers, [cells[index + 1 :: width + 1] for index in range(width)]
            continue
        # A quoted cell may run on into the next piece, so after an open quote all go by rows.
        rest = itertools.chain([(numbers, lines)], found if text.count('"') % 2 else [])
        kept = filter(is_entry, split(itertools.chain(*itertools.starmap(zip, rest)), separator))
        while batch := list(itertools.islice(kept, len(lines))):
            padded = ((row.cells + [""] * width)[:width] for row in batch)
            yield [row.line for row in batch], list(zip(*padded, strict=True))
