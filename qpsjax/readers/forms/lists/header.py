"""What stands above a list's entries: titles, a header, or a line of sizes."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from qpsjax.readers.text import headings, rows
from qpsjax.readers.text.cells import is_missing, is_number, is_word, whole_number
from qpsjax.readers.text.headings import Ends
from qpsjax.readers.text.rows import SPACES
from qpsjax.readers.text.source import Source

_SEARCHED_LINES = 200


class Header(NamedTuple):
    line: int
    names: list[str]
    is_certain: bool  # if not, it may be a remark about a table


class Sizes(NamedTuple):
    line: int
    ports: int  # 0 if it does not say
    entries: int | None


def _commented_names(line: str) -> list[str]:
    """The names in `#pair,src,dst` or in `% format: src dst [rate] (Mbps)`."""
    text = re.sub(r"^[\s#%/]*(\w+( \w+)?:)?|\(.*?\)|[<>\[\]]", "", line)
    names = re.split(r"[,;\t|]", text) if re.search(r"[,;\t|]", text.strip()) else text.split()
    return list(map(rows.trimmed, names))


def _candidate_headers(source: Source) -> Iterator[Header]:
    """The lines of words above the first full row of numbers, the nearest first."""
    first = source.numeric_sample[0].line if source.numeric_sample else _SEARCHED_LINES
    for row in reversed(source.sample):
        if row.line < first and not any(map(is_number, row.cells)):
            yield Header(row.line, row.cells, source.separator != SPACES)
    above = itertools.islice(rows.numbered_lines(source.text), first - 1)
    for number, line in reversed(list(above)):
        if rows.COMMENT_LINE.match(line):
            yield Header(number, _commented_names(line), False)


def _heads_entries(source: Source, header: Header, ends: Ends) -> bool:
    """Whether lines like a list's follow it at once."""
    below = [row.cells for row in source.sample if row.line > header.line]
    if not below:
        return True
    names, first = header.names, below[0]
    if not any(map(is_number, first)) or not min(len(names), 3) <= len(first) <= len(names):
        return False
    found = ([cells[end] for end in ends] for cells in below if len(cells) > max(ends))
    return any(all(map(is_word, pair)) or None not in map(whole_number, pair) for pair in found)


def find_header(source: Source) -> Header | None:
    """The line that names a source and a destination column, even in a comment."""
    for header in _candidate_headers(source):
        if not (ends := headings.find_ends(header.names)):
            continue
        is_sentence = sum(map(headings.heads_an_end, header.names)) > 2
        are_apart = abs(ends.source - ends.destination) > 1
        has_amount = bool(headings.amounts(header.names))
        fits = has_amount or any(
            len(row.cells) == len(header.names) for row in source.numeric_sample
        )
        is_loose = are_apart and (not fits or header.names[ends.source].lower() == "from")
        if header.is_certain or not (is_sentence or is_loose):
            is_named = header.is_certain or has_amount
            return header._replace(is_certain=is_named and _heads_entries(source, header, ends))
    return None


def find_sizes(source: Source) -> Sizes | None:
    """A first line with the count of ports, of entries, or of both."""
    numeric = [row for row in source.sample if any(map(is_number, row.cells))]
    if len(numeric) < 3 or len(numeric[0].cells) > 2:
        return None
    (first, *later), width = numeric, len(numeric[1].cells)
    counts = [count for cell in first.cells if (count := whole_number(cell))]
    if len(counts) < len(first.cells) or width < 2:
        return None
    entries = sum(1 for _ in source.lines(later[0].line))
    if {*counts, width} == {entries}:  # a table under its size
        return None
    if counts == [entries]:
        return Sizes(first.line, 0, entries)
    if len(counts) == 1:
        return Sizes(first.line, counts[0], None)
    # Among pairs it looks like another pair, but for its numbers.
    last_port = max(whole_number(cell) or 0 for row in later for cell in row.cells[:2])
    stands_out = counts[0] >= last_port and (counts[1] == entries or counts[1] > 2 * counts[0])
    return Sizes(first.line, *counts) if width > 2 or stands_out else None


def first_entry(source: Source) -> int:
    """Its line. A damaged entry is no title: it is kept, to be reported."""
    ports_seen = {cell for row in source.numeric_sample for cell in row.cells[:2]}
    are_numbered = all(map(is_number, ports_seen))
    for row in source.sample:
        is_text = not any(is_number(cell) or is_missing(cell) for cell in row.cells)
        is_title = are_numbered and is_word(row.cells[0]) and row not in source.numeric_sample
        if not (is_text or is_title) or row.cells[0] in ports_seen or not ports_seen:
            return row.line
    return 0
