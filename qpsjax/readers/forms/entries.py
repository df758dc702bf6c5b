"""From a file's entries to their sums by pair."""

import array
import itertools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers.demand import check_ports
from qpsjax.readers.forms.ports import Mentions, Ports
from qpsjax.readers.text.numerals import parse_numbers
from qpsjax.readers.text.rows import SPACES, trimmed

Entry = tuple[int, str, str, str]  # line, source, destination and amount, as they were typed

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
        lines, ends, amounts, rest = array.array("i"), [], [], iter(entries)
        while batch := list(itertools.islice(rest, _BATCH)):
            numbers, sources, destinations, typed = zip(*batch, strict=True)
            if not self._codes.keys() >= {*sources, *destinations}:
                self._meet(batch)
            codes = map(self._codes.__getitem__, sources + destinations)
            ends.append(np.fromiter(codes, np.int16).reshape(2, -1))
            amounts.append(_joined(typed))
            lines.extend(numbers)
        if not amounts:
            raise InputError("holds no entries; give at least one")
        self._ends, cells = np.concatenate(ends, axis=1), "\n".join(amounts)
        self.amounts = parse_numbers(cells, lambda index: f"{unit} {lines[index]}", separator)
        if "%" in cells and (bare := re.search(r"^(?!0(\.\d*)?$)[^%\n]+$", cells, re.MULTILINE)):
            line = lines[cells.count("\n", 0, bare.start())]
            raise InputError(f"{unit} {line}: put % on all the amounts or on none")

    def _meet(self, entries: list[Entry]) -> None:
        for line, source, destination, _ in entries:
            for port in (source, destination):
                self._codes.setdefault(port, len(self._codes))
                self.mentions.setdefault(port, f"{self._unit} {line}")
        if (count := len(self._codes)) > _MOST_SPELLINGS:
            check_ports(count, f"{count} ports by {self._unit} {line}")

    def summed(self, ports: Ports) -> np.ndarray:
        rows, columns = np.array([ports.indices[typed] for typed in self.mentions])[self._ends]
        sums = np.bincount(rows * ports.size + columns, self.amounts, ports.size**2)
        return sums.reshape(ports.size, ports.size)
