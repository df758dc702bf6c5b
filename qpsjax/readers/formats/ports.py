"""From the ports that a file mentions to rows and columns."""

import itertools
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers.demand import Ambiguous, check_ports
from qpsjax.readers.text import headings
from qpsjax.readers.text.cells import is_missing, is_number, whole_number
from qpsjax.readers.text.files import is_garbled, quoted
from qpsjax.readers.text.rows import trimmed

Mentions = dict[str, str]  # each port as it was typed, and where it first stood

BETWEEN_PARTS = "\x1f"  # which no text holds


class Numbering(NamedTuple):
    """The row and column of each port that a file mentions."""

    size: int
    indices: dict[str, int]  # by how the port was typed
    names: tuple[str, ...] | None = None


def _name(typed: str) -> str:
    """An accent may be part of its letter, or follow it."""
    return unicodedata.normalize("NFC", trimmed(typed))


def _natural(name: str) -> tuple[list[str], str]:
    """Sorts h2 before h10."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", name)], name


def named(mentions: Mentions, declared: Sequence[str] = ()) -> Numbering:
    """The numbering of names: as declared, or else sorted, whatever the order of the lines."""
    in_order = sorted(set(map(_name, mentions)), key=_natural)
    names = tuple(dict.fromkeys(map(_name, declared)) or in_order)
    check_ports(len(names))
    indices = {name: index for index, name in enumerate(names)}
    for typed, where in mentions.items():
        if not _name(typed):
            raise InputError(f"{where}: a port is empty; give one, or delete the line")
        if _name(typed) not in indices:
            raise InputError(f"{where}: {quoted(typed)} is not among the file's nodes")
    return Numbering(len(names), {typed: indices[_name(typed)] for typed in mentions}, names)


def numbered(mentions: Mentions, declared: int = 0, may_start_at_1: bool = False) -> Numbering:
    """The numbering of numbers. They start at 0, unless only starting at 1 fits the count."""
    numbers = {}
    for typed, where in mentions.items():
        if (number := whole_number(trimmed(typed))) is None:
            raise InputError(f"{where}: {quoted(trimmed(typed))} is not a port's number")
        numbers[typed] = number
    last, most = max(numbers, key=numbers.__getitem__), declared or limits.MAX_PORTS
    if (may_start_at_1 or not declared) and numbers[last] == most and min(numbers.values()):
        names = tuple(map(str, range(1, most + 1)))
        return Numbering(most, {typed: number - 1 for typed, number in numbers.items()}, names)
    if 0 < declared <= numbers[last]:
        raise InputError(f"{mentions[last]}: there is no port {numbers[last]} in 0 to {most - 1}")
    count = declared or numbers[last] + 1
    check_ports(count, f"{mentions[last]} has port {numbers[last]}")
    return Numbering(count, numbers)


def in_parts(mentions: Mentions, are_names: bool) -> Numbering:
    """The numbering of ports of several cells. Whole numbers are places on a grid, row by row."""
    parts = {typed: typed.split(BETWEEN_PARTS) for typed in mentions}
    places = {}
    for typed, where in mentions.items():
        if not all(parts[typed]):
            raise InputError(f"{where}: a part of a port is empty; give it, or delete the line")
        places[typed] = [n for n in map(whole_number, parts[typed]) if n is not None]
    grid: list[str] = []
    if not are_names and all(len(places[typed]) == len(parts[typed]) for typed in parts):
        parts = {typed: list(map(str, place)) for typed, place in places.items()}
        axes = [max(axis) + 1 for axis in zip(*places.values(), strict=True)]
        if math.prod(axes) <= limits.MAX_PORTS:
            grid = [",".join(map(str, place)) for place in itertools.product(*map(range, axes))]
    found = named({",".join(parts[typed]): where for typed, where in mentions.items()}, grid)
    return found._replace(indices={typed: found.indices[",".join(parts[typed])] for typed in parts})


def _check_names(mentions: Mentions) -> None:
    spellings: dict[str, str] = {}
    for typed, where in mentions.items():
        name = _name(typed)
        if is_number(name) or is_missing(name) or headings.TOTALS.is_named_by(name):
            raise InputError(f"{where}: {quoted(name)} does not look like a port")
        if (other := spellings.setdefault(name.casefold(), name)) != name:
            raise InputError(f"{where}: {quoted(name)} is {quoted(other)} elsewhere")


def named_or_numbered(mentions: Mentions, form: str, options: Mapping[str, str]) -> Numbering:
    """The numbering of ports that are all numbers or all names; or else `Ambiguous`."""
    if "ports" in options:
        return named(mentions)
    for typed, where in mentions.items():
        if is_garbled(typed):
            raise InputError(f"{where}: {quoted(typed)} shows mixed encodings; save it as UTF-8")
    try:
        if 2 * sum(is_number(trimmed(typed)) for typed in mentions) >= len(mentions):
            return numbered(mentions)
        _check_names(mentions)
    except InputError as error:
        cause = f"{error}. Mend that, unless these are names"
        raise Ambiguous(cause, f"{form}:ports=names") from None
    return named(mentions)
