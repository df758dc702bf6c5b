"""A list with a line for each pair or flow: source, destination and amount."""

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from qpsjax.errors import InputError
from qpsjax.readers.demand import TIMES_NOTE, Demand, Doubt, check_ports
from qpsjax.readers.forms import ports
from qpsjax.readers.forms.entries import Entries, Entry
from qpsjax.readers.forms.lists import ends, roles, times
from qpsjax.readers.forms.lists.columns import Column, Reading, columns_of
from qpsjax.readers.forms.lists.header import Sizes, find_header, find_sizes, first_entry
from qpsjax.readers.text import headings, rows
from qpsjax.readers.text.cells import is_number
from qpsjax.readers.text.rows import Row
from qpsjax.readers.text.source import Source


class _Body(NamedTuple):
    first: Row
    usual: Row  # the first of the usual length
    names: list[str]
    sizes: Sizes | None
    columns: list[Column]
    top: int  # the line of the header, or else of the first entry


def _body(source: Source) -> _Body:
    header = find_header(source)
    sizes = None if header else find_sizes(source)
    start = above.line + 1 if (above := header or sizes) else first_entry(source)
    if not (body := [row for row in source.spread_sample if row.line >= start]):
        raise InputError("holds no entries; give a line for each: source, destination, amount")
    first = body[0]
    usual = next((row for row in source.numeric_sample if row.line >= first.line), first)
    width = len(usual.cells) + usual.empty_at_end
    titles = [row.cells for row in source.sample if row.line < start and not sizes]
    names = header.names if header else titles[-1] if titles else []
    if not header and len(names) not in (len(usual.cells), width):
        names = []
    if header and any(map(is_number, first.cells[len(names) :])) and source.separator == ",":
        raise InputError(
            f"line {first.line} has more cells than the header on line {header.line}; name "
            "every column, or if the commas are decimal marks, separate the cells with semicolons"
        )
    body = [row for row in body if row.cells != names]
    columns = columns_of(body, names, width, source.separator)
    return _Body(first, usual, names, sizes, columns, (header or first).line)


def has_ports(source: Source) -> bool:
    """Whether any two columns could hold them."""
    return bool(ends.by_values(_body(source).columns))


def _check_length(row: Row, usual: Row, needed: int) -> None:
    """A number more or less may have shifted the others. Notes and empty cells may come and go."""
    short, long = sorted((row.cells, usual.cells), key=len)
    is_cut = len(row.cells) + row.empty_at_end < needed
    if is_cut or any(map(is_number, long[len(short) :])):
        raise InputError(
            f"line {row.line} has {len(row.cells)} cells, and line {usual.line} has "
            f"{max(len(usual.cells), needed)}; make them equally long, or, if the line is a title "
            "or a note, start it with #"
        )


def _port_in(indices: Sequence[int]) -> Callable[[list[str]], str]:
    if len(indices) == 1:
        return operator.itemgetter(*indices)
    return lambda cells: ports.BETWEEN_PARTS.join(rows.trimmed(cells[index]) for index in indices)


def _entries(source: Source, body: _Body, reading: Reading, time: int | None) -> Iterator[Entry]:
    usual, width, amount = body.usual, len(body.columns), reading.amount
    needed = max(*map(max, reading.ports), amount or 0, time or 0) + 1
    origin, target = map(_port_in, zip(*reading.ports, strict=True))
    one = reading.ports[0].source
    heading = body.columns[one].heading or None
    for line, cells in rows.split_raw(source.lines(body.first.line), source.separator):
        if len(cells) != width or cells[one] == heading or (usual.empty_at_end and cells[-1]):
            row = rows.as_row(line, cells)
            if row.cells == body.names or not row.cells:  # joined files repeat the header
                continue
            _check_length(row, usual, needed)
        size = "1" if amount is None else cells[amount]
        yield line, origin(cells), target(cells), size, "" if time is None else cells[time]


def _ports(source: Source, body: _Body, reading: Reading, entries: Entries) -> ports.Ports:
    sizes, count = body.sizes, len(entries.amounts)
    if sizes and sizes.entries not in (None, count):
        raise InputError(f"line {sizes.line} promises {sizes.entries} entries, and {count} follow")
    if len(reading.ports) > 1:
        return ports.in_parts(entries.mentions)
    if sizes and sizes.ports and "ports" not in source.options:
        check_ports(sizes.ports)
        return ports.numbered(entries.mentions, sizes.ports, may_start_at_1=True)
    return ports.named_or_numbered(entries.mentions, "list", source.options)


def _notes(body: _Body, reading: Reading, is_trace: bool) -> Iterator[str]:
    if body.sizes:
        counted = ["ports"] * bool(body.sizes.ports) + ["entries"] * bool(body.sizes.entries)
        yield f"line {body.sizes.line} is taken as the count of {' and of '.join(counted)}"
    if any(map(headings.heads_time, body.names)) and not is_trace:
        yield TIMES_NOTE
    used = {index for pair in reading.ports for index in pair}
    sources, _ = headings.sides([column.heading for column in body.columns])
    if unused := [body.columns[index].called for index in sources if index not in used]:
        yield f"lines that differ only in {' or '.join(unused)} add up"
    amount = None if reading.amount is None else body.columns[reading.amount]
    if amount and amount.rises and not amount.heading:
        yield f"{amount.called} only rises, and is taken as the amount"


def _read(source: Source, body: _Body, is_told: bool) -> Demand:
    if source.is_trace or "time" in source.options:
        reading, time = times.decide(body.columns, source.options, is_told, body.top)
    else:
        reading, time = roles.decide(body.columns, source.options, is_told), None
    entries = Entries(_entries(source, body, reading, time), source.separator)
    found = _ports(source, body, reading, entries)
    origin, target = (
        "+".join(body.columns[index].called for index in side)
        for side in zip(*reading.ports, strict=True)
    )
    what = "lines" if reading.amount is None else body.columns[reading.amount].called
    form = f"a list of {what} from {origin} to {target}"
    timed = None
    if time is not None and source.is_trace:
        form += f", at the times in {body.columns[time].called}"
        unit = 0 if reading.amount is None else headings.bytes_in_unit(what)
        timed = entries.timed(found, unit)
    notes = tuple(_notes(body, reading, source.is_trace))
    return Demand(entries.summed(found), form, found.names, notes, timed)


def read(source: Source) -> Demand:
    return _read(source, _body(source), is_told=True)


def read_with_doubts(source: Source) -> Demand:
    body = _body(source)
    if len(body.columns) == 2 and not body.sizes and not ends.by_headings(body.columns):
        raise Doubt("holds two columns, and nothing says that they are ports", "list")
    return _read(source, body, is_told=False)
