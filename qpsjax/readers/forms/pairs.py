"""A list with a line for each pair or flow: source, destination and amount."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from qpsjax.errors import InputError
from qpsjax.readers import headings, ports, rows
from qpsjax.readers.cells import is_missing, is_number, is_word, whole_number
from qpsjax.readers.demand import TIMES_NOTE, Demand
from qpsjax.readers.headings import Ends
from qpsjax.readers.rows import SPACES, Row
from qpsjax.readers.source import Source

OPTIONS = ("source", "destination", "amount", "ports")
_SEARCHED_LINES = 200


class Header(NamedTuple):
    line: int
    names: list[str]
    is_certain: bool  # if not, it may be a remark about a table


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
        has_amount = bool(headings.named_amounts(header.names, ends))
        is_loose = are_apart and (not has_amount or header.names[ends.source].lower() == "from")
        if header.is_certain or not (is_sentence or is_loose):
            is_named = header.is_certain or has_amount
            return header._replace(is_certain=is_named and _heads_entries(source, header, ends))
    return None


def _chosen(option: str, source: Source, names: list[str]) -> int | None:
    """The column that an option gives, by its heading or its number."""
    if (given := source.options.get(option)) is None:
        return None
    if given.lower() in (lowered := [name.lower() for name in names]):
        return lowered.index(given.lower())
    if not (number := whole_number(given)):
        valid = ", ".join([*filter(None, names), "or a column's number from 1"])
        raise InputError(f"has no column {given!r} for {option}; valid: {valid}")
    return number - 1


def _amount_column(names: list[str], ends: Ends) -> int | None:
    found = headings.named_amounts(names, ends) or headings.unexplained(names, ends)
    if len(found) > 1:
        raise InputError(
            f"the amount could be {' or '.join(repr(names[index]) for index in found)}; "
            f"say which, as in pattern_format=list:amount={names[found[0]]}"
        )
    return found[0] if found else None


def _columns(source: Source, names: list[str], width: int) -> tuple[Ends, int | None]:
    named_ends = headings.find_ends(names)
    given = [_chosen(option, source, names) for option in OPTIONS[:2]]
    ends = Ends(*(b if a is None else a for a, b in zip(given, named_ends or (0, 1), strict=True)))
    if source.options.get("amount") == "none":
        return ends, None
    if (amount := _chosen("amount", source, names)) is not None:
        return ends, amount
    if named_ends or headings.named_amounts(names, ends):
        return ends, _amount_column(names[:width], ends)
    return ends, max(ends) + 1 if max(ends) + 1 < width else None


def _first_entry(source: Source) -> int:
    """Skips titles. A damaged entry is no title: it is kept, to be reported."""
    ports_seen = {cell for row in source.numeric_sample for cell in row.cells[:2]}
    are_numbered = all(map(is_number, ports_seen))
    for index, row in enumerate(source.sample):
        is_text = not any(is_number(cell) or is_missing(cell) for cell in row.cells)
        is_title = are_numbered and is_word(row.cells[0]) and row not in source.numeric_sample
        if not (is_text or is_title) or row.cells[0] in ports_seen or not ports_seen:
            return index
    return 0


def _check_length(row: Row, usual: Row, needed: int) -> None:
    """A number more or less may have shifted the others. Notes and empty cells may come and go."""
    short, long = sorted((row.cells, usual.cells), key=len)
    if len(row.cells) < needed or any(map(is_number, long[len(short) :])):
        raise InputError(
            f"line {row.line} has {len(row.cells)} cells, and line {usual.line} has "
            f"{max(len(usual.cells), needed)}; make them equally long, or, if the line is a title "
            "or a note, start it with #"
        )


def _entries(
    source: Source, body: list[Row], names: list[str], ends: Ends, amount: int | None
) -> Iterator[ports.Entry]:
    usual = next((row for row in source.numeric_sample if row.line >= body[0].line), body[0])
    needed = max(*ends, amount or 0) + 1
    _check_length(usual, usual, needed)
    width, (one, other) = len(usual.cells) + usual.empty_at_end, ends
    heading = names[one] if one < len(names) else None
    for line, cells in rows.split_raw(source.lines(body[0].line), source.separator):
        if len(cells) != width or cells[one] == heading or (usual.empty_at_end and cells[-1]):
            row = rows.as_row(line, cells)
            if row.cells == names or not row.cells:  # files joined end to end repeat the header
                continue
            _check_length(row, usual, needed)
        yield line, cells[one], cells[other], "1" if amount is None else cells[amount]


def read(source: Source) -> Demand:
    if header := find_header(source):
        body = [row for row in source.sample if row.line > header.line]
    else:
        body = source.sample[_first_entry(source) :]
    if not body:
        raise InputError("holds no entries; give a line for each: source, destination, amount")
    above = [row for row in source.sample if row.line < body[0].line]
    names = header.names if header else above[-1].cells if above else []
    if header and any(map(is_number, body[0].cells[len(names) :])) and source.separator == ",":
        raise InputError(
            f"line {body[0].line} has more cells than the header on line {header.line}; name "
            "every column, or if the commas are decimal marks, separate the cells with semicolons"
        )
    ends, amount = _columns(source, names, len(body[0].cells) + body[0].empty_at_end)
    entries = ports.Entries(_entries(source, body, names, ends, amount), source.separator)
    as_names = source.options.get("ports") == "names"
    found = (ports.named if as_names else ports.named_or_numbered)(entries.mentions)

    def called(index: int) -> str:
        return names[index] if header and index < len(names) else f"column {index + 1}"

    what = "lines" if amount is None else called(amount)
    form = f"a list of {what} from {called(ends.source)} to {called(ends.destination)}"
    notes = [TIMES_NOTE] if any(map(headings.heads_time, names)) else []
    return Demand(entries.summed(found), form, found.names, tuple(notes))
