"""The flow files of network simulators: htsim, ns-3 and the coflow benchmark."""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.demand import TIMES_NOTE, Ambiguous, Demand, Records, check_ports
from qpsjax.readers.formats import ports
from qpsjax.readers.formats.entries import Entries
from qpsjax.readers.text import rows, units
from qpsjax.readers.text.cells import is_integer, is_number, whole_number
from qpsjax.readers.text.input_file import SAMPLED_LINES, InputFile
from qpsjax.readers.text.times import parse_times

_COUNT = re.compile(r"\s*(nodes|connections|triggers|failures)\s+(\d{1,18})\s*", re.IGNORECASE)
_CONNECTION = re.compile(
    r"\s*(\d+) ?-> ?(\d+)(?:\s+(?:size\s+(\S+)|start\s+(\S+)|[a-z]\w*(?:\s+[^\sa-z]\S*)?))*\s*"
)
_EVENT = re.compile(r"\s*(trigger|failure)\s")
_HTSIM_TIMES = (units.MICROSECONDS, units.PICOSECONDS)  # its programs do not agree


class _Ns3Layout(NamedTuple):
    columns: str  # those after the source, the destination and the priority
    size: int  # the column that the start follows
    unit: units.Unit


NS3_LAYOUTS = {
    "hpcc": _Ns3Layout("port bytes start", 4, units.BYTES),
    "dcqcn": _Ns3Layout("packets start stop", 3, units.PACKETS),
}
_NS3_SHORT = _Ns3Layout("bytes start", 3, units.BYTES)
_PLAIN = re.compile(r"\d+\.?\d*([eE][+-]?\d+)?", re.ASCII)
_NS3_WIDTHS, _HIGHEST_PRIORITY = (5, 6), 63

_COFLOW_COUNTS = re.compile(r"\s*(\d{1,18})\s+(\d{1,18})\s*")
_MEGABYTE = units.Unit("MiB", "bytes", Fraction(2**20))  # as in the benchmark's own simulator


def _time_notes(file: InputFile) -> tuple[str, ...]:
    return () if file.request.is_trace else (TIMES_NOTE,)


def is_htsim(file: InputFile) -> bool:
    """Whether it has lines like `0->3 start 0 size 500`."""
    return any(re.match(r"\s*\d+ ?-> ?\d+(\s+[a-z]|\s*$)", line) for _, line in file.first_lines)


def read_htsim(file: InputFile) -> Demand:
    """The demand in htsim's connections, which may follow `Nodes 4` and `Connections 3`."""
    counts: dict[str, int] = {}
    # To htsim, a flow without a size never ends. If all are such, they count alike.
    has_sizes = file.request.needs_sizes or bool(re.search(r"->.*\ssize\s+[0.]*[^0.\s]", file.text))

    def connections(piece: rows.Piece) -> Iterator[tuple]:
        for number, line in zip(*piece, strict=True):
            if found := _CONNECTION.fullmatch(line):
                source, destination, size, start = found.groups("")
                if has_sizes and not size.strip("0."):
                    raise InputError(f"line {number} has no size, so it never ends; give it one")
                yield number, source, destination, size if has_sizes else "1", start
            elif count := _COUNT.fullmatch(line):
                counts[count[1].lower()] = int(count[2])
                check_ports(counts.get("nodes", 0))
            elif not _EVENT.match(line):
                raise InputError(f"line {number}: should read like 0->3 start 0 size 500")

    tables = (list(zip(*connections(piece), strict=True)) for piece in file.pieces(0))
    entries = Entries(((table[0], table[1:]) for table in tables if table), file, "htsim")
    if (promised := counts.get("connections", len(entries))) != len(entries):
        raise InputError(f"promises {promised} connections, and holds {len(entries)}")
    numbering = ports.numbered(entries.mentions, counts.get("nodes", 0))
    unit, notes = ([units.BYTES], []) if has_sizes else ([], ["no flow has a size: all count 1"])
    demand = entries.demand(numbering, "htsim connections", unit, _HTSIM_TIMES)
    return demand.with_notes(*_time_notes(file), *notes)


def is_ns3(file: InputFile) -> bool:
    """Whether a count stands above lines of source, destination, priority and more."""
    if len(file.sample) < 2:
        return False
    count, first = (row.cells for row in file.sample[:2])
    has_shape = len(count) == 1 and len(first) in _NS3_WIDTHS
    if not has_shape or not all(map(is_integer, count + first[:3])):
        return False
    # A matrix under its size has this shape too, but not one priority throughout.
    priorities = {tuple(row.cells[2:3]) for row in file.sample[1 : 1 + len(first)]}
    is_matrix = count[0] == str(len(first)) and len(priorities) > 1
    return not is_matrix and int(first[2][:18]) <= _HIGHEST_PRIORITY


def _ns3_layout(file: InputFile, flows: list[list[str]]) -> _Ns3Layout:
    """Two layouts have six columns, and only a stop before its start or a fraction tells which."""
    given = file.options.get("layout", "")
    if given and len(flows[0]) == 5:
        raise InputError(f"has five columns, and the layout {given} six; leave the option out")
    if given or len(flows[0]) == 5:
        return NS3_LAYOUTS.get(given, _NS3_SHORT)
    # A damaged flow says nothing here, and is reported with its line when it is read.
    ends = [cells[4:] for cells in flows if len(cells) == 6 and all(map(_PLAIN.fullmatch, cells))]
    is_dcqcn = all(float(start) <= float(stop) for start, stop in ends)
    is_hpcc = all(is_integer(size) or (whole_number(size) and not is_dcqcn) for size, _ in ends)
    if is_dcqcn == is_hpcc:
        layouts = " or ".join(f"`{layout.columns}`" for layout in NS3_LAYOUTS.values())
        cause = f"the last three columns of these ns-3 flows could be {layouts}"
        raise Ambiguous(cause, *(f"ns3:layout={name}" for name in NS3_LAYOUTS))
    return NS3_LAYOUTS["hpcc" if is_hpcc else "dcqcn"]


def read_ns3(file: InputFile) -> Demand:
    """The demand in a flow file of ns-3's RDMA simulators, whose times are seconds."""
    sample = [row.cells for row in file.spread_sample]
    if len(sample) < 2 or not is_integer(sample[0][0]) or len(sample[1]) not in _NS3_WIDTHS:
        raise InputError("should hold a count, then: source destination priority port size start")
    count, width = int(sample[0][0][:18]), len(sample[1])
    layout = _ns3_layout(file, sample[1 : 1 + count] or sample[1:])
    start, used = file.sample[1].line, (0, 1, layout.size, layout.size + 1)
    later = list(itertools.islice(file.lines(start), count, None))

    def is_flow(row: rows.Row) -> bool:
        if len(row.cells) != width:
            raise InputError(f"line {row.line}: should be one of {count} flows, of {width} cells")
        return True

    pieces = file.pieces(start, later[0][0] if later else None)
    batches = rows.split_columns(pieces, file.separator, width, is_flow)
    flows = ((numbers, [columns[index] for index in used]) for numbers, columns in batches)
    entries, notes = Entries(flows, file, "ns3"), [*_time_notes(file)]
    if len(entries) < count:
        raise InputError(f"promises {count} flows, and holds {len(entries)}")
    if unread := sum(is_number(row.cells[0]) for row in rows.split(later, file.separator)):
        notes.append(f"the count says {count} flows, so as in ns-3, {unread} more are left out")
    description = f"ns-3 flows, with {layout.unit.name} in column {layout.size + 1}"
    numbering = ports.numbered(entries.mentions)
    demand = entries.demand(numbering, description, [layout.unit], [units.SECONDS])
    left_out = ("priority", *(name for name in ("port", "stop") if name in layout.columns))
    return dataclasses.replace(demand, notes=tuple(notes), left_out=left_out)


def is_coflow(file: InputFile) -> bool:
    """Whether two counts stand above a line with cells such as `3:48.0`."""
    first, second = ([line for _, line in file.first_lines[:2]] + ["", ""])[:2]
    return bool(_COFLOW_COUNTS.fullmatch(first) and re.search(r"\s\d+:", second))


def _coflow(cells: list[str], ports: int) -> tuple[np.ndarray, np.ndarray]:
    """The ends and the megabytes of its flows; or a ValueError or IndexError."""
    end = 3 + int(cells[2])
    mappers, shares = list(map(int, cells[3:end])), [cell.split(":") for cell in cells[end + 1 :]]
    reducers, sizes = [int(port) for port, _ in shares], np.array([float(mb) for _, mb in shares])
    are_ports = mappers and all(0 <= port < ports for port in mappers + reducers)
    if not are_ports or not (sizes >= 0).all() or len(shares) != int(cells[end]):
        raise ValueError
    ends = np.array([np.repeat(mappers, len(reducers)), np.tile(reducers, len(mappers))], np.int32)
    return ends, np.tile(sizes / len(mappers), len(mappers))


def _coflow_records(coflows: list[tuple], is_trace: bool) -> Records:
    """An entry for each mapper and reducer."""
    lines, typed, ends, megabytes = zip(*coflows, strict=True)
    counts = list(map(len, megabytes))
    records = Records(np.repeat(lines, counts), np.hstack(ends), np.hstack(megabytes), _MEGABYTE)
    if not is_trace:
        return records
    times = parse_times("\n".join(typed), lambda index: f"line {lines[index]}", ",", None)
    ticks, unit = np.repeat(times.ticks, counts), times.unit or units.MILLISECONDS
    return records._replace(times=times._replace(ticks=ticks, unit=unit))


def read_coflow(file: InputFile) -> Demand:
    """The demand in a coflow trace. Each reducer's megabytes come evenly from the mappers.

    After `ports coflows`, a line is: id, time, M, M mappers, R, and R times `reducer:megabytes`.
    """
    lines, is_trace = file.lines(), file.request.is_trace
    if not (counts := _COFLOW_COUNTS.fullmatch(next(lines, (0, ""))[1])):
        raise InputError("should start with the count of ports and the count of coflows")
    check_ports(ports := int(counts[1]))
    matrix, count, kept = np.zeros((ports, ports)), 0, []
    for count, (number, line) in enumerate(lines, 1):
        try:
            ends, megabytes = _coflow(cells := line.split(), ports)
        except (ValueError, IndexError):
            raise InputError(
                f"line {number}: should hold an id, a time, M, M mappers, R, and R times "
                f"reducer:megabytes, with ports from 0 to {ports - 1}"
            ) from None
        np.add.at(matrix, tuple(ends), megabytes)
        # A line may stand for a million entries.
        if file.request.needs_sizes or count <= SAMPLED_LINES:
            kept.append((number, cells[1], ends, megabytes))
    if count != int(counts[2]):
        raise InputError(f"promises {counts[2]} coflows, and holds {count}")
    records = _coflow_records(kept, is_trace) if kept else None
    return Demand(matrix, "a coflow trace", notes=_time_notes(file), records=records)
