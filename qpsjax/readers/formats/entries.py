"""From a file's entries, as they were typed, to demand: their sums by pair, and their units."""

import contextlib
import re
from collections.abc import Iterable, Sequence

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers.demand import Ambiguous, Demand, Records, Times, check_ports
from qpsjax.readers.formats.ports import Mentions, Numbering
from qpsjax.readers.text import units
from qpsjax.readers.text.cells import check_filled, place_of
from qpsjax.readers.text.input_file import InputFile
from qpsjax.readers.text.rows import Batch, trimmed
from qpsjax.readers.text.times import parse_times
from qpsjax.readers.text.units import Unit

# One port may be typed in several ways, such as 7 and "7".
_MOST_SPELLINGS = 4 * limits.MAX_PORTS


def _joined(cells: Sequence[str]) -> str:
    text = "\n".join(cells)
    if text.count("\n") < len(cells) and not any(odd in text for odd in " \t\"'"):
        return text
    return "\n".join(trimmed(cell).replace("\n", "\\n") for cell in cells)


def _only(found: Sequence[Unit]) -> Unit | None:
    return found[0] if len(found) == 1 else None


class Entries:
    """A file's entries, held compactly until all its ports are known.

    Each batch has the columns source, destination, amount and time, as they were typed.
    `format_name` is the `pattern_format` that reads the file, and `place` its word for a line.
    """

    def __init__(
        self, batches: Iterable[Batch], file: InputFile, format_name: str, place: str = "line"
    ) -> None:
        self.mentions: Mentions = {}
        self._file, self._format_name, self._place = file, format_name, place
        self._separator = file.separator if format_name in ("list", "ns3") else ","
        self._codes: dict[str, int] = {}
        lines, ends, amounts, times = [], [], [], []
        for numbers, (sources, destinations, typed_amounts, typed_times) in batches:
            lines.append(np.fromiter(numbers, np.int32))
            ends.append(self._encoded(numbers, [*sources, *destinations]))
            amounts.append(_joined(typed_amounts))
            times.append(_joined(typed_times))
        if not lines:
            raise InputError("holds no entries; give at least one")
        self._lines, self._ends = np.concatenate(lines), np.hstack(ends)
        self._amounts, self._times = "\n".join(amounts), "\n".join(times)

    def __len__(self) -> int:
        return len(self._lines)

    def _encoded(self, lines: Sequence[int], typed: list[str]) -> np.ndarray:
        """(2, lines) numbers for the sources and destinations, one for each way of typing one."""
        with contextlib.suppress(KeyError):
            return np.fromiter(map(self._codes.__getitem__, typed), np.int16).reshape(2, -1)
        for line, port in sorted(zip([*lines, *lines], typed, strict=True), key=lambda e: e[0]):
            self.mentions.setdefault(port, f"{self._place} {line}")
            if self._codes.setdefault(port, len(self._codes)) >= _MOST_SPELLINGS:
                check_ports(len(self._codes), f"{len(self._codes)} ports by {self.mentions[port]}")
        return self._encoded(lines, typed)

    def _where(self, index: int) -> str:
        return f"{self._place} {self._lines[index]}"

    def _ambiguous(self, cause: str, option: str, choices: Iterable[Unit]) -> Ambiguous:
        return Ambiguous(cause, *(f"{self._format_name}:{option}={unit.name}" for unit in choices))

    def _units(self, option: str, stated: Sequence[Unit], own: Unit | None) -> Sequence[Unit]:
        """The units that remain possible: the cells' own, else the option's, else those stated."""
        if own and option in self._file.options:
            raise InputError(f"its cells have units of their own; leave out the option {option}")
        return [own] if own else units.named(self._file.options.get(option, "")) or stated

    def _parse_amounts(self, stated: Sequence[Unit]) -> tuple[np.ndarray, Unit | None]:
        cells, request = self._amounts, self._file.request
        check_filled(cells, self._where, ": the cell is empty, and needs an amount or 0")
        if "%" in cells and (bare := re.search(r"(?m)^(?!0(\.\d*)?$)[^%\n]+$", cells)):
            raise InputError(f"{place_of(bare, self._where)}: put % on all the amounts or on none")
        default = _only(self._units("unit", stated, None))
        amounts, own = units.parse(cells, self._where, self._separator, units.AMOUNT_BASES, default)
        possible = self._units("unit", stated, own)
        possible = units.preferring_bytes(possible, request.has_packet_bytes)
        if request.needs_sizes and any(unit.base == "bps" for unit in possible):
            user = "a trace" if request.is_trace else "a drain without packets="
            cause = f"its amounts are rates, and {user} needs the size of each message"
            raise self._ambiguous(cause, "unit", (units.BYTES, units.PACKETS))
        if request.needs_sizes and len(possible) > 1:
            cause = f"the amounts could be in {units.either(possible)}"
            raise self._ambiguous(cause, "unit", possible)
        return amounts, _only(possible)

    def _parse_times(self, stated: Sequence[Unit]) -> Times:
        default = _only(self._units("time_unit", stated, None))
        order = self._file.options.get("dates", "")
        times = parse_times(self._times, self._where, self._separator, default, order)
        possible = self._units("time_unit", stated, times.unit)
        real = [unit for unit in possible if unit.base == "seconds"]
        if self._file.request.has_line_rate and len(real) != 1 and times.span:
            state = "these are slots" if possible and not real else "nothing settles their unit"
            cause = f"line_rate needs real times, and {state}"
            raise self._ambiguous(cause, "time_unit", real or units.TIME_UNITS)
        if len(real) > 1:  # a stretch to a load need not know which
            real = [real[0]._replace(name=units.either(real))]
        return times._replace(unit=_only(real or possible))

    def demand(
        self, ports: Numbering, form: str, sizes: Sequence[Unit], clock: Sequence[Unit] | None
    ) -> Demand:
        """The entries summed by pair. `sizes` and `clock` are the units that the file allows."""
        amounts, unit = self._parse_amounts(sizes)
        is_trace = self._file.request.is_trace
        times = self._parse_times(clock) if is_trace and clock is not None else None
        ends = np.array([ports.indices[typed] for typed in self.mentions], np.int32)[self._ends]
        sums = np.bincount(ends[0] * ports.size + ends[1], amounts, ports.size**2)
        records = Records(self._lines, ends, amounts, unit, times)
        return Demand(sums.reshape(ports.size, -1), form, ports.names, records=records)
