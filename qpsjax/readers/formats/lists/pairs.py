"""A list with a line for each pair or flow: source, destination and amount."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qpsjax.errors import InputError
from qpsjax.readers.demand import TIMES_NOTE, Ambiguous, Demand, check_ports
from qpsjax.readers.formats import ports
from qpsjax.readers.formats.entries import Entries
from qpsjax.readers.formats.lists import header
from qpsjax.readers.formats.lists.columns import Column, ports_by_headings, ports_by_values
from qpsjax.readers.formats.lists.roles import Roles, settle
from qpsjax.readers.text import headings, rows, units
from qpsjax.readers.text.cells import IF_UNEVEN, SPACES, counts_up, is_number
from qpsjax.readers.text.input_file import InputFile
from qpsjax.readers.text.rows import Batch, Row


class _Body(NamedTuple):
    first: Row
    usual: Row  # the first of the usual length
    names: list[str]  # as the header's line has them
    counts: header.Counts | None
    columns: list[Column]
    header_line: int  # or else that of the first entry
    closing_lines: list[int]


def _check_header_is_whole(file: InputFile, body: _Body) -> None:
    """Cells beyond the headings may be decimals, or may show that the others have moved."""
    is_numbered = counts_up(body.columns[0].cells[:50]) and "source" not in file.options
    has_moved = is_numbered or any(
        c.holds_times or c.holds(units.named) for c in body.columns[1:-1]
    )
    last = body.columns[-1]
    if not last.heading and last.holds(is_number) and (has_moved or file.separator == ","):
        fault = f"line {body.first.line} has more cells than the header on line {body.header_line}"
        cure = "name every column, or if commas are decimal marks, put semicolons between cells"
        raise InputError(f"{fault}; {cure}")


def _columns(file: InputFile, sample: list[Row], names: list[str], width: int) -> list[Column]:
    if names:  # pandas gives its index no heading
        first, *others = header.fitted(names, width) if file.separator == SPACES else names
        names = [first or "index", *others]
    padded = ([*cells, *[""] * width] for cells in [names, *(row.cells for row in sample)])
    by_column = zip(range(width), *padded, strict=False)
    return [Column(index, name, cells, file.separator) for index, name, *cells in by_column]


def _body(file: InputFile) -> _Body:
    found = header.find_header(file)
    counts = None if found else header.find_counts(file)
    start = above.line + 1 if (above := found or counts) else header.first_entry(file)
    if not (sample := [row for row in file.spread_sample if row.line >= start]):
        raise InputError("holds no entries; give a line for each: source, destination, amount")
    first = sample[0]
    as_headed = [row for row in sample[:2] if found and len(row.cells) == len(found.names)]
    usual = next((row for row in as_headed + file.numeric_sample if row.line >= first.line), first)
    width = len(usual.cells) + usual.empty_at_end
    titles = [row for row in file.sample if row.line < start and not counts]
    names = found.names if found else titles[-1].cells if titles else []
    if not found and len(names) not in (len(usual.cells), width):
        names = []
    closing = header.closing_lines(file, usual)
    sample = [row for row in sample if row.cells != names and row.line not in closing]
    columns = _columns(file, sample, names, width)
    header_line = found.line if found else titles[-1].line if names else first.line
    body = _Body(first, usual, names, counts, columns, header_line, closing)
    if found:
        _check_header_is_whole(file, body)
    return body


def has_ports(file: InputFile) -> bool:
    """Whether any two columns could hold ports."""
    return bool(ports_by_values(_body(file).columns))


def _cells(columns: Sequence[Sequence[str]], role: Sequence[int], between: str) -> Sequence[str]:
    """The text of one role in each line."""
    if len(role) == 1:
        return columns[role[0]]
    parts = zip(*(map(rows.trimmed, columns[index]) for index in role), strict=True)
    return list(map(between.join, parts))


def _batches(file: InputFile, body: _Body, roles: Roles) -> Iterator[Batch]:
    usual, width, needed = body.usual, len(body.columns), max(itertools.chain(*roles)) + 1
    longest = max(len(usual.cells), len(body.names))

    def is_entry(row: Row) -> bool:
        if row.cells == body.names:  # joined files repeat the header
            return False
        # A number more or less may have shifted the others. Notes and empty cells come and go.
        length, (short, long) = len(row.cells), sorted((row.cells, usual.cells), key=len)
        is_shifted = length < needed - row.empty_at_end or any(map(is_number, long[len(short) :]))
        if is_shifted and (length + row.empty_at_end != width or length > longest):
            others = f"line {usual.line} has {max(len(usual.cells), needed)}"
            raise InputError(f"line {row.line} has {length} cells, and {others}; {IF_UNEVEN}")
        return True

    pieces = file.pieces(body.first.line, min(body.closing_lines, default=None))
    heading = max(body.names, key=len, default="")
    for numbers, columns in rows.split_columns(pieces, file.separator, width, is_entry, heading):
        ends = [_cells(columns, side, ports.BETWEEN_PARTS) for side in roles[:2]]
        amounts = _cells(columns, roles.amount, " ") or ["1"] * len(numbers)
        yield numbers, [*ends, amounts, _cells(columns, roles.time, " ")]


def _numbering(file: InputFile, body: _Body, roles: Roles, entries: Entries) -> ports.Numbering:
    counts = body.counts
    if counts and counts.entries not in (None, len(entries)):
        promise = f"line {counts.line} promises {counts.entries} entries"
        raise InputError(f"{promise}, and {len(entries)} follow")
    if len(roles.source) > 1:
        return ports.in_parts(entries.mentions, are_names="ports" in file.options)
    if counts and counts.ports and "ports" not in file.options:
        check_ports(counts.ports)
        return ports.numbered(entries.mentions, counts.ports, may_start_at_1=True)
    return ports.named_or_numbered(entries.mentions, "list", file.options)


def _notes(file: InputFile, body: _Body, roles: Roles) -> Iterator[str]:
    if counts := body.counts:
        counted = ["ports"] * bool(counts.ports) + ["entries"] * bool(counts.entries)
        yield f"line {counts.line} is taken as the count of {' and of '.join(counted)}"
    above = rows.content_lines("\n".join(line for _, line in file.opening(body.first.line)))
    read = {body.header_line, counts and counts.line}
    titles = [number for number, line in above if number not in read and "sep=" not in line.lower()]
    if skipped := titles + body.closing_lines:
        yield f"lines that hold no entry are left out: {rows.as_ranges(skipped)}"
    words = [*body.names, *file.options]  # an option about times must not pass in silence either
    if any(map(headings.TIME.is_mentioned_in, words)) and not file.request.is_trace:
        yield TIMES_NOTE
    sources, _ = headings.sides([column.heading for column in body.columns])
    used = roles.source + roles.destination
    if unused := [str(body.columns[index]) for index in sources if index not in used]:
        yield f"lines that differ only in {' or '.join(unused)} add up"


def read(file: InputFile) -> Demand:
    """The demand in a list."""
    body = _body(file := header.below_log(file))
    columns, is_trace, is_explicit = body.columns, file.request.is_trace, file.format_name == "list"
    if len(columns) == 2 and not (is_explicit or body.counts or ports_by_headings(columns)):
        raise Ambiguous("holds two columns, and nothing says that they are ports", "list")
    roles, notes = settle(columns, file.options, is_explicit, is_trace, body.header_line)
    entries = Entries(_batches(file, body, roles), file, "list")
    source, destination, amount, time = ("+".join(str(columns[i]) for i in role) for role in roles)
    description = f"a list of {amount or 'lines'} from {source} to {destination}"
    demand = entries.demand(
        _numbering(file, body, roles, entries),
        description + f", at the times in {time}" * is_trace,
        headings.units_in(amount, units.AMOUNT_BASES) if amount else [units.PACKETS],
        headings.units_in(time, units.TIME_BASES),
    )
    used = {*roles.source, *roles.destination, *roles.amount, *roles.time * is_trace}
    left_out = tuple(str(c) for c in columns if c.index not in used and any(c.cells))
    notes = [*_notes(file, body, roles), *notes]
    return dataclasses.replace(demand, left_out=left_out).with_notes(*notes)
