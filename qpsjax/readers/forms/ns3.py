"""Flow files of ns-3's RDMA simulators: a count, then source, destination, priority and more."""

import itertools
from collections.abc import Iterator

from qpsjax.errors import InputError
from qpsjax.readers.demand import Demand
from qpsjax.readers.forms import ports
from qpsjax.readers.forms.entries import Entries, Entry
from qpsjax.readers.text import rows
from qpsjax.readers.text.cells import is_integer, is_number
from qpsjax.readers.text.source import Source

_WIDTHS = (5, 6)


def fits(source: Source) -> bool:
    if len(source.sample) < 2:
        return False
    count, first = (row.cells for row in source.sample[:2])
    if len(count) > 1 or len(first) not in _WIDTHS or not all(map(is_integer, count + first[:3])):
        return False
    # A matrix under its size has this shape too, but not one priority throughout.
    priorities = {tuple(row.cells[2:3]) for row in source.sample[1 : 1 + len(first)]}
    return count[0] != str(len(first)) or len(priorities) == 1


def _size_column(flows: list[list[str]]) -> int:
    """HPCC's go on with port, size and start; others with size and start, or start and end."""
    has_port = len(flows[0]) == 6 and not all("." in cells[4] for cells in flows if len(cells) == 6)
    return 4 if has_port else 3


def read(source: Source) -> Demand:
    sample = [row.cells for row in source.sample]
    if len(sample) < 2 or not is_integer(sample[0][0]) or len(sample[1]) not in _WIDTHS:
        raise InputError("should hold a count, then: source destination priority port size start")
    count, width = int(sample[0][0][:18]), len(sample[1])
    size = _size_column(sample[1 : 1 + count] or sample[1:])
    lines = rows.split_raw(source.lines(source.sample[1].line), source.separator)

    def flows() -> Iterator[Entry]:
        for number, cells in itertools.islice(lines, count):
            if len(cells) != width and len(rows.as_row(number, cells).cells) != width:
                raise InputError(f"line {number}: should be one of {count} flows, of {width} cells")
            yield number, cells[0], cells[1], cells[size], cells[size + 1]

    entries, notes = Entries(flows(), source.separator), []
    if len(entries.amounts) < count:
        raise InputError(f"promises {count} flows, and holds {len(entries.amounts)}")
    if unread := sum(bool(cells) and is_number(cells[0]) for _, cells in lines):
        notes.append(f"the count says {count} flows, so as in ns-3, {unread} more are left out")
    found = ports.numbered(entries.mentions)
    form = f"ns-3 flows, with sizes in column {size + 1}"
    return entries.as_flows(found, form, source.is_trace).noting(*notes)
