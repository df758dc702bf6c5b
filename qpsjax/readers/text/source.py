"""A file's content, with the views of it that deciding its form and reading it share."""

import collections
import csv
import dataclasses
import functools
import io
import itertools
import statistics
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from qpsjax.errors import InputError
from qpsjax.readers.text import rows
from qpsjax.readers.text.cells import is_number
from qpsjax.readers.text.decoding import decode_text
from qpsjax.readers.text.rows import MAX_ROWS_OR_CELLS, Line, Row

_SAMPLED_LINES, _SAMPLED_CHARACTERS = 60, 2000
_SPREAD_LINES = 1000


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    content: bytes
    options: Mapping[str, str] = dataclasses.field(default_factory=dict)
    is_trace: bool = False  # whether its times are wanted

    @functools.cached_property
    def text(self) -> str:
        return rows.without_alignment(decode_text(self.content))

    def lines(self, start: int = 0) -> Iterator[Line]:
        """Those with content, from that line number."""
        return itertools.dropwhile(lambda line: line[0] < start, rows.content_lines(self.text))

    @functools.cached_property
    def first_lines(self) -> list[Line]:
        return list(itertools.islice(self.lines(), _SAMPLED_LINES))

    @functools.cached_property
    def separator(self) -> str:
        """The first that gives most lines three cells, or else two."""
        declared, lines = rows.declared_separator(self.first_lines)
        starts = [(number, line[:_SAMPLED_CHARACTERS]) for number, line in lines]
        return declared or max(rows.SEPARATORS, key=lambda one: _usual_cells(starts, one))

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
        step = self.text.count("\n") // _SPREAD_LINES + 1
        later = itertools.islice(self.lines(), _SAMPLED_LINES, None)
        groups = iter(lambda: list(itertools.islice(later, step)), [])
        lines = [(number, line[:_SAMPLED_CHARACTERS]) for *_, (number, line) in groups]
        # One at a time, since a quote may have opened in a line that is left out.
        return self.sample + [row for line in lines for row in rows.split([line], self.separator)]

    @functools.cached_property
    def numeric_sample(self) -> list[Row]:
        """Those that hold a number and are of the usual length."""
        numeric = [row for row in self.sample if any(map(is_number, row.cells))]
        lengths = collections.Counter(len(row.cells) for row in numeric)
        usual = max(lengths, key=lambda length: (lengths[length], length), default=0)
        return [row for row in numeric if len(row.cells) == usual]

    @functools.cached_property
    def height(self) -> int:
        """The count of rows with numbers, up to a bound that no table reaches."""
        later = itertools.islice(self.lines(), _SAMPLED_LINES, MAX_ROWS_OR_CELLS)
        return sum(any(map(is_number, row.cells)) for row in self.sample) + sum(1 for _ in later)


class Lines(NamedTuple):
    """A file in another notation, written again as plain lines."""

    source: Source
    note: str
    form: str = ""  # if the notation shows it
    doubt: str = ""  # why to read it only if the user names its form
    place: str = "with each inner list or entry as a line"  # what a line's number then means

    @staticmethod
    def of(cells: Iterable[Iterable[object]], origin: Source, note: str) -> "Lines":
        # In quotes, no cell can pass for a comment.
        csv.writer(text := io.StringIO(), quoting=csv.QUOTE_ALL).writerows(cells)
        return Lines(
            dataclasses.replace(origin, content=text.getvalue().encode(errors="replace")), note
        )


def _usual_cells(lines: list[Line], separator: str) -> tuple[bool, float]:
    try:
        found = [row.cells for row in rows.split(lines, separator)]
    except InputError:
        return False, 0
    numeric = [cells for cells in found if any(map(is_number, cells))]
    counts = [
        min(len(cells), 3) * (is_number(cells[0]) or not rows.UNSPLIT_NUMBERS.fullmatch(cells[0]))
        for cells in numeric or found
    ]
    return bool(numeric), statistics.median_high(counts or [0])
