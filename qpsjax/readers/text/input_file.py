"""A file's content, with the views of it that deciding its form and reading it share."""

import collections
import csv
import dataclasses
import functools
import io
import itertools
import re
import statistics
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from qpsjax.errors import InputError
from qpsjax.readers.text import rows, times, units
from qpsjax.readers.text.cells import is_number
from qpsjax.readers.text.files import decode_text
from qpsjax.readers.text.rows import COMMENT_LINE, MAX_ROWS_OR_CELLS, Line, Row

SAMPLED_LINES, _SAMPLED_CHARACTERS = 60, 2000
_SPREAD_LINES, _SPREAD_CHARACTERS = 1000, 1 << 20


class Request(NamedTuple):
    """What the settings other than `pattern_format` ask of a file."""

    is_trace: bool = False  # its times are wanted
    has_packet_bytes: bool = False  # which says that its amounts are bytes
    has_line_rate: bool = False  # which needs the unit of its times
    is_counted: bool = False  # Its amounts are to be packets of a drain, and will not be scaled.

    @property
    def needs_sizes(self) -> bool:
        """Whether each entry's size matters, and so its unit."""
        return self.is_trace or self.is_counted


MATRIX_ONLY = Request()


def names_in(line: str) -> list[str]:
    """The names in `#pair,src,dst` or in `% format: src dst [rate] (Mbps)`, each with its unit."""
    text = re.sub(r"^[\s#%/]*(\w+( \w+)?:)?", "", line)
    text = re.sub(
        r" *[(\[]([\w/]+)[)\]]", lambda m: f"_{m[1]}" if units.named(m[1]) else m[0], text
    )
    text = re.sub(r"\(.*?\)|[<>\[\]]", "", text)
    names = re.split(r"[,;\t|]", text) if re.search(r"[,;\t|]", text.strip()) else text.split()
    return list(map(rows.trimmed, names))


def is_value(cell: str) -> bool:
    """Whether the cell is a number, with a unit or without, or a date."""
    return is_number(cell) or bool(units.of_cell(cell) or times.DATE.fullmatch(cell))


@dataclasses.dataclass(frozen=True, eq=False)
class InputFile:
    """A file's bytes, with the options of its `pattern_format`."""

    content: bytes
    format_name: str = ""  # if the user has named it, which settles the lesser doubts
    options: Mapping[str, str] = dataclasses.field(default_factory=dict)
    request: Request = MATRIX_ONLY
    first_line: int = 0  # what stands above it is left out

    @functools.cached_property
    def text(self) -> str:
        """The content, decoded."""
        return rows.without_alignment(decode_text(self.content))

    def pieces(self, start: int, stop: int | None = None) -> Iterator[rows.Piece]:
        """The lines with content, from one number up to another, many at a time."""
        for numbers, lines in rows.pieces(self.text):
            first = bisect_left(numbers, max(start, self.first_line))
            if lines[part := slice(first, stop and bisect_left(numbers, stop))]:
                yield numbers[part], lines[part]

    def lines(self, start: int = 0) -> Iterator[Line]:
        """The lines with content, from that number on."""
        return itertools.chain.from_iterable(itertools.starmap(zip, self.pieces(start)))

    def opening(self, end: int = SAMPLED_LINES) -> list[Line]:
        """All the lines above that number, comments too."""
        return list(enumerate(self.text.split("\n", end)[: end - 1], 1))

    def comments(self, end: int) -> list[Row]:
        """The comments above that line, each split as if it were a header."""
        return [Row(n, names_in(text)) for n, text in self.opening(end) if COMMENT_LINE.match(text)]

    @functools.cached_property
    def first_lines(self) -> list[Line]:
        """The first lines with content."""
        return list(itertools.islice(self.lines(), SAMPLED_LINES))

    @functools.cached_property
    def separator(self) -> str:
        """The declared separator, or the first that gives most lines three cells, or else two."""
        declared, lines = rows.declared_separator(self.first_lines)
        starts = [(number, line[:_SAMPLED_CHARACTERS]) for number, line in lines]
        return declared or max(rows.SEPARATORS, key=functools.partial(_usual_cells, starts))

    @functools.cached_property
    def sample(self) -> list[Row]:
        """The first rows. Whoever reads the whole file reports what cannot be split."""
        try:
            return list(rows.split(rows.declared_separator(self.first_lines)[1], self.separator))
        except InputError:
            return []

    @functools.cached_property
    def spread_sample(self) -> list[Row]:
        """The first rows, the last, and some from all the way between."""
        found = rows.content_lines(self.text, every=len(self.text) // _SPREAD_CHARACTERS + 1)
        later = [line for line in found if line[0] >= self.first_line][SAMPLED_LINES:]
        chosen = later[: -SAMPLED_LINES : len(later) // _SPREAD_LINES + 1] + later[-SAMPLED_LINES:]
        # One line at a time, since a quote may have opened in a line that is left out.
        starts = ([(number, line[:_SAMPLED_CHARACTERS])] for number, line in chosen)
        return self.sample + [row for line in starts for row in rows.split(line, self.separator)]

    @functools.cached_property
    def numeric_sample(self) -> list[Row]:
        """The first rows that hold a number and are of the usual length."""
        numeric = [row for row in self.sample if any(map(is_number, row.cells))]
        lengths = collections.Counter(len(row.cells) for row in numeric)
        usual = max(lengths, key=lambda length: (lengths[length], length), default=0)
        return [row for row in numeric if len(row.cells) == usual]

    @functools.cached_property
    def height(self) -> int:
        """The count of rows with numbers, up to a bound that no table reaches."""
        later = itertools.islice(self.lines(), SAMPLED_LINES, MAX_ROWS_OR_CELLS)
        return sum(any(map(is_number, row.cells)) for row in self.sample) + sum(1 for _ in later)


class Converted(NamedTuple):
    """A file in another notation, written again as plain lines."""

    file: InputFile
    note: str
    format_name: str = ""  # if the notation shows it
    ambiguity: str = ""  # why to read it only if the user names its format
    place: str = "with each inner list or entry as a line"  # what a line's number then means
    remarks: tuple[tuple[str, str], ...] = ()  # what stood beside the demand, and where

    @staticmethod
    def of(cells: Iterable[Iterable[object]], origin: InputFile, note: str) -> "Converted":
        """These rows of cells, as a file in place of the original."""
        # In quotes, no cell can pass for a comment.
        csv.writer(text := io.StringIO(), quoting=csv.QUOTE_ALL).writerows(cells)
        content = text.getvalue().encode(errors="replace")
        return Converted(dataclasses.replace(origin, content=content), note)


def _usual_cells(lines: list[Line], separator: str) -> tuple[bool, float]:
    try:
        found = [row.cells for row in rows.split(lines, separator)]
    except InputError:
        return False, 0
    numeric = [cells for cells in found if any(map(is_value, cells))]
    counts = [
        min(len(cells), 3) * (is_number(cells[0]) or not rows.UNSPLIT_NUMBERS.fullmatch(cells[0]))
        for cells in numeric or found
    ]
    return bool(numeric), statistics.median_high(counts or [0])
