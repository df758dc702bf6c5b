"""From the ports that a file mentions to rows and columns, and from entries to their sums."""

import array
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers import headings
from qpsjax.readers.cells import is_missing, is_number, whole_number
from qpsjax.readers.decoding import is_garbled
from qpsjax.readers.demand import check_ports
from qpsjax.readers.files import quoted
from qpsjax.readers.numerals import parse_numbers
from qpsjax.readers.rows import SPACES, trimmed

Entry = tuple[int, str, str, str]  # line, source, destination and amount, as they were typed
Mentions = dict[str, str]  # each port as it was typed, and where it first stood

_AS_NAMES = "if these are names, say pattern_format=list:ports=names"
# One port may be typed in several ways, such as 7 and "7".
_MOST_SPELLINGS = 4 * limits.MAX_PORTS
_BATCH = 256


class Ports(NamedTuple):
    size: int
    indices: dict[str, int]  # by how the port was typed
    names: tuple[str, ...] | None = None


def _natural(name: str) -> tuple[list[str], str]:
    """Sorts h2 before h10."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", name)], name


def named(mentions: Mentions, declared: Sequence[str] = ()) -> Ports:
    """In the order declared, or else in natural order, so that the order of lines is no matter."""
    names = tuple(declared or sorted(set(map(trimmed, mentions)), key=_natural))
    check_ports(len(names))
    indices = {name: index for index, name in enumerate(names)}
    for typed, where in mentions.items():
        if not trimmed(typed):
            raise InputError(f"{where}: a port is empty; give one, or delete the line")
        if trimmed(typed) not in indices:
            raise InputError(f"{where}: {quoted(typed)} is not among the file's nodes")
    return Ports(len(names), {typed: indices[trimmed(typed)] for typed in mentions}, names)


def numbered(mentions: Mentions, declared: int = 0) -> Ports:
    """A port's number is its row. Numbers start at 0, unless only starting at 1 fits the limit."""
    numbers = {}
    for typed, where in mentions.items():
        if (number := whole_number(trimmed(typed))) is None:
            raise InputError(f"{where}: {quoted(trimmed(typed))} is not a port's number")
        if declared and number >= declared:
            raise InputError(f"{where}: there is no port {number} among 0 to {declared - 1}")
        numbers[typed] = number
    last = max(numbers, key=numbers.__getitem__)
    if not declared and numbers[last] == limits.MAX_PORTS and min(numbers.values()):
        names = tuple(map(str, range(1, limits.MAX_PORTS + 1)))
        return Ports(len(names), {typed: n - 1 for typed, n in numbers.items()}, names)
    count = declared or numbers[last] + 1
    check_ports(count, f"{mentions[last]} has port {numbers[last]}")
    return Ports(count, numbers)


def named_or_numbered(mentions: Mentions) -> Ports:
    numerals = [typed for typed in mentions if is_number(trimmed(typed))]
    if len(numerals) * 2 >= len(mentions):
        try:
            return numbered(mentions)
        except InputError as error:
            could_be_names = len(mentions) <= limits.MAX_PORTS
            raise InputError(f"{error}; {_AS_NAMES}" if could_be_names else str(error)) from None
    spellings: dict[str, str] = {}
    for typed, where in mentions.items():
        name = trimmed(typed)
        if is_number(name) or is_missing(name) or headings.heads_totals(name):
            raise InputError(f"{where}: {quoted(name)} does not look like a port; {_AS_NAMES}")
        if is_garbled(name):
            raise InputError(f"{where}: {quoted(name)} shows mixed encodings; save it as UTF-8")
        if (other := spellings.setdefault(name.casefold(), name)) != name:
            raise InputError(f"{where}: {quoted(name)} is {quoted(other)} elsewhere; {_AS_NAMES}")
    return named(mentions)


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
