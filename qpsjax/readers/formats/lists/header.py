"""What stands around a list's entries: a header, a line of counts, titles or a program's log."""

import dataclasses
import itertools
from typing import NamedTuple

from qpsjax.readers.text import headings, rows, units
from qpsjax.readers.text.cells import SPACES, is_missing, is_number, is_word, whole_number
from qpsjax.readers.text.headings import Endpoints
from qpsjax.readers.text.input_file import SAMPLED_LINES, InputFile, is_value, names_in
from qpsjax.readers.text.rows import Row

_SEARCHED_LINES, _LONGEST_HEADER = 200, 2000


class Header(NamedTuple):
    """A line that names a list's columns."""

    line: int
    names: list[str]
    is_certain: bool  # if not, it may be a remark about a table


class Counts(NamedTuple):
    """A first line that counts a list's ports, its entries, or both."""

    line: int
    ports: int  # 0 if it does not say
    entries: int | None


def fitted(names: list[str], width: int) -> list[str]:
    """The headings, with those whole again that were split at spaces, such as `time (us)`."""
    names = names_in(" ".join(names)) if len(names) > width else names
    spare = names[width:]  # which may also name optional columns, as in Noxim's files
    if any(headings.AMOUNT.is_named_by(w) or units.named(w) or w.lower() == "time" for w in spare):
        return [*names[: width - 1], " ".join(names[width - 1 :])]
    return names


def _is_plain_header(names: list[str]) -> bool:
    """Whether the words alone show a list's header, and no title such as `Input output matrix`."""
    pair = headings.find_endpoints(names)
    has_role = any(headings.AMOUNT.is_named_by(n) or headings.TIME.is_named_by(n) for n in names)
    return bool(pair and (has_role or names[pair.source].lower().startswith("src")))


def below_log(file: InputFile) -> InputFile:
    """The file from its header on, if a program's log stands above that."""
    lines = list(itertools.islice(file.lines(), _SEARCHED_LINES))
    kinds: list[list[bool]] = []  # of the lines above: which of their cells are values
    for (number, line), (_, below) in itertools.pairwise(lines):
        if _is_plain_header(names := names_in(line[:_LONGEST_HEADER])):
            is_log = list(map(is_value, names_in(below))) not in kinds and not any(map(all, kinds))
            is_cut = (
                kinds and is_log and not file.first_line and not rows.declared_separator(lines)[0]
            )
            return dataclasses.replace(file, first_line=number) if is_cut else file
        kinds.append(list(map(is_value, names)))
    return file


def _candidate_headers(file: InputFile) -> list[Header]:
    """The lines of words above the first full row of numbers, the nearest first."""
    first = file.numeric_sample[0].line if file.numeric_sample else _SEARCHED_LINES
    words = [row for row in file.sample if row.line < first and not any(map(is_number, row.cells))]
    found = [Header(row.line, row.cells, file.separator != SPACES) for row in reversed(words)]
    return found + [Header(row.line, row.cells, False) for row in reversed(file.comments(first))]


def _heads_entries(file: InputFile, header: Header, pair: Endpoints) -> bool:
    """Whether lines like a list's follow it at once. The first of them may be damaged."""
    below = [row.cells for row in file.sample if row.line > header.line]
    if not below:
        return True
    fewest, most = min(len(header.names), 3), len(header.names)
    starts = below[: 1 if len(below[0]) == 1 else 2]  # pandas prints a table's corner alone
    if not any(any(map(is_value, cells)) and fewest <= len(cells) <= most for cells in starts):
        return False
    found = ([cells[i] for i in pair if cells[i]] for cells in below if len(cells) > max(pair))
    return any(all(map(is_word, ports)) or None not in map(whole_number, ports) for ports in found)


def find_header(file: InputFile) -> Header | None:
    """The line that names a source and a destination column, even in a comment."""
    for header in _candidate_headers(file):
        if not (pair := headings.find_endpoints(header.names)):
            continue
        is_sentence = sum(name.lower() in headings.SIDE.nouns - {"in"} for name in header.names) > 2
        are_apart = abs(pair.source - pair.destination) > 1
        fits = any(map(headings.AMOUNT.is_named_by, header.names)) or any(
            len(row.cells) == len(header.names) for row in file.numeric_sample
        )
        is_loose = are_apart and (not fits or header.names[pair.source].lower() == "from")
        if header.is_certain or not (is_sentence or is_loose):
            is_named = header.is_certain or _is_plain_header(header.names)
            return header._replace(is_certain=is_named and _heads_entries(file, header, pair))
    return None


def find_counts(file: InputFile) -> Counts | None:
    """A first line with the count of ports, of entries, or of both."""
    numeric = [row for row in file.sample if any(map(is_number, row.cells))]
    if len(numeric) < 3 or len(numeric[0].cells) > 2:
        return None
    (first, *later), width = numeric, len(numeric[1].cells)
    counts = [count for cell in first.cells if (count := whole_number(cell))]
    if len(counts) < len(first.cells) or width < 2:
        return None
    entries = sum(1 for _ in file.lines(later[0].line))
    if {*counts, width} == {entries}:  # a table under its size
        return None
    if counts == [entries]:
        return Counts(first.line, 0, entries)
    if len(counts) == 1:
        return Counts(first.line, counts[0], None)
    # Among pairs it looks like another pair, but for its numbers.
    last_port = max(whole_number(cell) or 0 for row in later for cell in row.cells[:2])
    stands_out = counts[0] >= last_port and (counts[1] == entries or counts[1] > 2 * counts[0])
    return Counts(first.line, *counts) if width > 2 or stands_out else None


def first_entry(file: InputFile) -> int:
    """The line of the first entry. A damaged entry is no title: it is kept, to be reported."""
    ports_seen = {cell for row in file.numeric_sample for cell in row.cells[:2]}
    are_numbered = ports_seen and all(map(is_number, ports_seen))
    has_values = any(is_value(cell) for row in file.sample for cell in row.cells)
    for row in file.sample:
        is_text = not any(is_value(cell) or is_missing(cell) for cell in row.cells)
        is_title = are_numbered and is_word(row.cells[0]) and row not in file.numeric_sample
        if not (is_text or is_title) or row.cells[0] in ports_seen or not has_values:
            return row.line
    return 0


def closing_lines(file: InputFile, usual: Row) -> list[int]:
    """The lines of prose after the last entry. What could be a damaged entry is not among them."""
    width = len(usual.cells)
    full = [row for row in file.spread_sample if len(row.cells) == width and row.line >= usual.line]

    def is_prose(row: Row) -> bool:
        words = set(filter(is_word, row.cells))
        if not row.cells[0][:1].isalpha() or not is_word(row.cells[0]) or row.line <= usual.line:
            return False
        if len(row.cells) == width:
            return not usual.cells[0][:1].isalpha() and 2 * len(words) > width
        is_padded = len(row.cells) > 1 and len(row.cells) + row.empty_at_end == width
        return not is_padded and all(words.isdisjoint(entry.cells) for entry in full)

    last_rows = reversed(file.spread_sample[-SAMPLED_LINES:])
    return sorted(row.line for row in itertools.takewhile(is_prose, last_rows))
