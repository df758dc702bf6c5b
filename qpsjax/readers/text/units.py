"""Units of size, rate and time, as headings, cells and options spell them."""

import functools
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.text.cells import NUMBER, Where, is_plain, parse_numbers
from qpsjax.readers.text.files import quoted


class Unit(NamedTuple):
    """A unit, as a multiple of the base unit of what it measures."""

    name: str
    base: str  # bytes, packets, bps, seconds or slots
    scale: Fraction = Fraction(1)


BYTES, PACKETS, SLOTS = (Unit(name, name) for name in ("bytes", "packets", "slots"))
SECONDS, MILLISECONDS, MICROSECONDS, NANOSECONDS, PICOSECONDS = TIME_UNITS = tuple(
    Unit(name, "seconds", Fraction(1, 1000**power))
    for power, name in enumerate(("s", "ms", "us", "ns", "ps"))
)
SIZE_BASES, TIME_BASES = ("bytes", "packets"), ("seconds", "slots")
AMOUNT_BASES = (*SIZE_BASES, "bps")

_SPELLINGS = {
    "packets?|pkts?|flits?": PACKETS,
    "(time)?slots?|cycles?": SLOTS,
    "s|secs?|seconds?": SECONDS,
    "ms|msecs?|milli(second)?s?": MILLISECONDS,
    "[u\xb5\u03bc]s|usecs?|micro(second)?s?": MICROSECONDS,
    "ns|nsecs?|nano(second)?s?": NANOSECONDS,
    "ps|psecs?|picoseconds?": PICOSECONDS,
    "mins?|minutes?": Unit("min", "seconds", Fraction(60)),
    "h|hours?": Unit("h", "seconds", Fraction(3600)),
}
_DATA = re.compile(r"(kilo|mega|giga|[kmgt]i?|)(bytes?|octets?|bits?|b)(ps|/s|/sec|)", re.I)
_QUANTITY = re.compile(rf"({NUMBER.pattern})\ ?(?P<unit>(?u:[^\W\d_])+(?:/[a-z]+)?)", NUMBER.flags)


@functools.lru_cache(1024)
def named(word: str) -> tuple[Unit, ...]:
    """The units that a word could mean. `Mb` has two: people write it for bytes and for bits."""
    if not (data := _DATA.fullmatch(word)):
        return tuple(unit for text, unit in _SPELLINGS.items() if re.fullmatch(text, word, re.I))
    prefix, base, per_second = data.groups()
    step = 1024 if prefix[1:] in ("i", "I") else 1000
    scale = Fraction(step ** " kmgt".index(prefix[:1].lower() or " "))
    is_bits = base.lower().startswith("bit")
    if per_second:
        is_bits |= base == "b" or per_second == "PS"
        return (Unit(word, "bps", scale * (1 if is_bits else 8)),)
    in_bits = Unit(f"{prefix}bit" if prefix else "bits", "bytes", scale / 8)
    in_bytes = Unit(f"{prefix[:1].upper()}{prefix[1:2] * (step == 1024)}B", "bytes", scale)
    is_either = base == "b" and not prefix.islower()
    return (in_bits,) if is_bits else (in_bytes if prefix else BYTES, *[in_bits] * is_either)


def of_cell(cell: str, bases: Sequence[str] = AMOUNT_BASES + TIME_BASES) -> list[Unit]:
    """The units with one of these bases that a cell such as `3KB` or `2 us` could be in."""
    found = _QUANTITY.fullmatch(cell)
    return [unit for unit in named(found["unit"]) if unit.base in bases] if found else []


def either(possible: Sequence[Unit]) -> str:
    """The units' names, as in `us or ps`."""
    return " or ".join(unit.name for unit in possible)


def preferring_bytes(possible: Sequence[Unit], has_packet_bytes: bool) -> Sequence[Unit]:
    """The units that remain possible if the user has said that the amounts are bytes."""
    return [unit for unit in possible if unit != PACKETS or not has_packet_bytes] or possible


def split_off(
    cells: str, where: Where, bases: Sequence[str], default: Unit | None
) -> tuple[str, list[Unit]]:
    """A column's numbers, and each cell's unit if any has its own. The others have `default`."""
    typed = cells.split("\n") if not is_plain(cells) else []
    own = [of_cell(cell, bases) for cell in typed]
    if not (first := next((units[0] for units in own if units), None)):
        return cells, []
    for index, (cell, units) in enumerate(zip(typed, own, strict=True)):
        # What is no number is reported by whoever parses it, and 0 needs no unit.
        needs_unit = not units and cell.strip("0.") and NUMBER.fullmatch(cell)
        typed[index] = _QUANTITY.sub(r"\1", cell) if units else cell
        units[:] = [*filter(None, [default])] if needs_unit else units or [first]
        if len(units) != 1 or units[0].base != first.base:
            cure = either(units) if units[1:] else f"one like {first.name}"
            raise InputError(f"{where(index)}: {quoted(cell)} has no clear unit; write {cure}")
    return "\n".join(typed), [unit for (unit,) in own]


def parse(
    cells: str, where: Where, separator: str, bases: Sequence[str], default: Unit | None
) -> tuple[np.ndarray, Unit | None]:
    """A column's values. If the cells have units, they are in the base unit, which comes too."""
    numbers, own = split_off(cells, where, bases, default)
    values = parse_numbers(numbers, where, separator)
    if not own:
        return values, None
    return values * [float(unit.scale) for unit in own], Unit(own[0].base, own[0].base)
