"""htsim's connections: `Nodes 4`, `Connections 3`, then lines like `0->3 start 0 size 500`."""

import re
from collections.abc import Iterator

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.demand import Demand, check_ports
from qpsjax.readers.forms import ports
from qpsjax.readers.forms.entries import Entries, Entry
from qpsjax.readers.text.source import Source

_COUNT = re.compile(r"\s*(nodes|connections|triggers|failures)\s+(\d{1,18})\s*", re.IGNORECASE)
_CONNECTION = re.compile(r"\s*(\d+) ?-> ?(\d+)(?:(?: .*)? size +(\S+)(?: [a-z].*| *)| [a-z].*| *)")
_START = re.compile(r"\sstart\s+(\S+)")
_EVENT = re.compile(r"\s*(trigger|failure)\s")


def fits(source: Source) -> bool:
    return any(re.match(r"\s*\d+ ?-> ?\d+(\s+[a-z]|\s*$)", line) for _, line in source.first_lines)


def read(source: Source) -> Demand:
    counts: dict[str, int] = {}

    def connections() -> Iterator[Entry]:
        for number, line in source.lines():
            if connection := _CONNECTION.fullmatch(line.replace("\t", " ")):
                start = source.is_trace and _START.search(line)
                time = start[1] if start else ""
                yield number, connection[1], connection[2], connection[3] or "0", time
            elif count := _COUNT.fullmatch(line):
                counts[count[1].lower()] = int(count[2])
                check_ports(counts.get("nodes", 0))
            elif not _EVENT.match(line):
                raise InputError(f"line {number}: should read like 0->3 start 0 size 500")

    entries, notes = Entries(connections()), []
    if (promised := counts.get("connections", len(entries.amounts))) != len(entries.amounts):
        raise InputError(f"promises {promised} connections, and holds {len(entries.amounts)}")
    # To htsim, a flow without a size never ends.
    if not entries.amounts.any() and not source.is_trace:
        entries.amounts = np.ones_like(entries.amounts)
        notes.append("no flow has a size, so all count alike")
    elif not entries.amounts.all():
        index = entries.amounts.argmin() + 1
        raise InputError(f"connection {index} has no size, so it never ends; give sizes to all")
    found = ports.numbered(entries.mentions, counts.get("nodes", 0))
    return entries.as_flows(found, "htsim connections", source.is_trace).noting(*notes)
