"""From a file's entries to their sums by pair, and to messages."""

import array
import dataclasses
import itertools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers.demand import TIMES_NOTE, Demand, Timed, check_ports
from qpsjax.readers.forms.ports import Mentions, Ports
from qpsjax.readers.text.numerals import parse_numbers
from qpsjax.readers.text.rows import SPACES, trimmed
from qpsjax.readers.text.times import parse_times

# Its line; then source, destination, amount and time as they were typed. The time may be empty.
Entry = tuple[int, str, str, str, str]

# One port may be typed in several ways, such as 7 and "7".
_MOST_SPELLINGS = 4 * limits.MAX_PORTS
_BATCH = 256


def _joined(amounts: Sequence[str]) -> str:
    cells = "\n".join(amounts)
    if cells.count("\n") < len(amounts) and not any(odd in cells for odd in " \t\"'"):
        return cells
    return "\n".join(trimmed(amount).replace("\n", "\\n") for amount in amounts)


class Entries:
    """A file's entries, held compactly until all its ports are known."""

    def __init__(
        self, entries: Iterable[Entry], separator: str = SPACES, unit: str = "line"
    ) -> None:
        self.mentions: Mentions = {}
        self._unit = unit
        self._codes: dict[str, int] = {}
        self._separator, self._times = separator, list[str]()
        lines, ends, amounts, rest = array.array("i"), [], [], iter(entries)
        while batch := list(itertools.islice(rest, _BATCH)):
            numbers, sources, destinations, typed, times = zip(*batch, strict=True)
            if not self._codes.keys() >= {*sources, *destinations}:
                self._meet(batch)
            codes = map(self._codes.__getitem__, sources + destinations)
            ends.append(np.fromiter(codes, np.int16).reshape(2, -1))
            amounts.append(_joined(typed))
            self._times.append(_joined(times))
            lines.extend(numbers)
        if not amounts:
            raise InputError("holds no entries; give at least one")
        self._lines = np.frombuffer(lines, np.intc)
        self._ends, cells = np.concatenate(ends, axis=1), "\n".join(amounts)
        self.amounts = parse_numbers(cells, lambda index: f"{unit} {lines[index]}", separator)
        if "%" in cells and (bare := re.search(r"^(?!0(\.\d*)?$)[^%\n]+$", cells, re.MULTILINE)):
            line = lines[cells.count("\n", 0, bare.start())]
            raise InputError(f"{unit} {line}: put % on all the amounts or on none")

    def _meet(self, entries: list[Entry]) -> None:
        for line, source, destination, *_ in entries:
            for port in (source, destination):
                self._codes.setdefault(port, len(self._codes))
                self.mentions.setdefault(port, f"{self._unit} {line}")
        if (count := len(self._codes)) > _MOST_SPELLINGS:
            check_ports(count, f"{count} ports by {self._unit} {line}")

    def _ports_in(self, ports: Ports) -> np.ndarray:
        return np.array([ports.indices[typed] for typed in self.mentions], np.int32)[self._ends]

    def summed(self, ports: Ports) -> np.ndarray:
        rows, columns = self._ports_in(ports)
        sums = np.bincount(rows * ports.size + columns, self.amounts, ports.size**2)
        return sums.reshape(ports.size, ports.size)

    def timed(self, ports: Ports, bytes_in_unit: float | None) -> Timed:
        cells = "\n".join(self._times)
        times = parse_times(
            cells, lambda index: f"{self._unit} {self._lines[index]}", self._separator
        )
        return Timed(times, self._ports_in(ports), self.amounts, self._lines, bytes_in_unit)

    def as_flows(self, ports: Ports, form: str, is_trace: bool) -> Demand:
        """Of a form that always has times, and sizes in bytes."""
        demand = Demand(self.summed(ports), form, ports.names)
        if not is_trace:
            return demand.noting(TIMES_NOTE)
        return dataclasses.replace(demand, timed=self.timed(ports, bytes_in_unit=1))
