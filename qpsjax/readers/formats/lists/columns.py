"""A list's columns, as a sample of its lines shows them, and which of them could hold its ports."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Collection, Sequence

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers.text import headings, times, units
from qpsjax.readers.text.cells import is_number, only_rises, parse_numbers
from qpsjax.readers.text.headings import Endpoints

# Usually one pair of columns. With several, a port is their cells together, as in a mesh.
PortColumns = tuple[Endpoints, ...]

FIRST_TWO = Endpoints(0, 1)
_is_address = re.compile(r"\d+(\.\d+){3}|[\da-f]*(:[\da-f]*){2,7}", re.IGNORECASE).fullmatch
# Times that start again for each source, or are a little out of order, still rise this often.
_MOSTLY, _ENOUGH_STEPS = 0.8, 8
# The weight of two columns that lie apart, or after the amount, as the ports of few files do.
_UNUSUAL = 0.25
_SAME, _SIMILAR = 0.9, 0.5  # shares of their values that two columns have in common


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """A column's heading, and a sample of its cells."""

    index: int
    heading: str  # empty if it has none
    cells: list[str]
    separator: str

    def __str__(self) -> str:
        return self.heading or f"column {self.index + 1}"

    def holds(self, is_of_kind: Callable[[str], object]) -> bool:
        """Whether most cells are of a kind, so that a damaged one is reported with its line."""
        filled = list(filter(None, self.cells))
        return 2 * sum(bool(is_of_kind(cell)) for cell in filled) >= len(filled) > 0

    @functools.cached_property
    def _numbers(self) -> np.ndarray:
        try:
            return parse_numbers("\n".join(filter(is_number, self.cells)), str, self.separator)
        except InputError:
            return np.zeros(0)

    @functools.cached_property
    def rises(self) -> bool:
        """Whether it goes up as a time or a serial number does."""
        steps = np.diff(self._numbers)
        up, moves = (steps > 0).sum(), np.count_nonzero(steps)
        return bool(up == moves > 0 or (moves >= _ENOUGH_STEPS and up >= _MOSTLY * moves))

    @functools.cached_property
    def ports(self) -> int | None:
        """How many ports these numbers would take: 0 if they are no ports, and None for names."""
        whole = self._numbers[self._numbers % 1 == 0]
        count = int(whole.max()) + 1 if 2 * len(whole) > len(self.cells) else 0
        return count if self.holds(is_number) else None

    @functools.cached_property
    def holds_times(self) -> bool:
        """Whether its cells show that: as dates, or by a unit of time."""
        return self.holds(lambda c: times.DATE.fullmatch(c) or units.of_cell(c, units.TIME_BASES))

    @functools.cached_property
    def could_be_amount(self) -> bool:
        """Whether neither its cells nor its heading rule that out."""
        has_values = self.holds(lambda c: is_number(c.rstrip("kKMG ")) or units.of_cell(c))
        return has_values and not self.holds_times and not headings.names_no_amount(self.heading)


def _holds_hosts(column: Column) -> bool:
    has_names = column.ports is None and not headings.names_no_amount(column.heading)
    return has_names or headings.HOST.is_mentioned_in(column.heading) or column.holds(_is_address)


def _overlap(first: Column, second: Column) -> float:
    return len({*first.cells} & {*second.cells}) / len({*first.cells, *second.cells})


def _likeness(first: Column, second: Column) -> float:
    """From 0 to 1: how much they look like the two sides of one switch."""
    if first.ports is second.ports is None:
        return 0 if "" in first.cells + second.cells else 1 if _overlap(first, second) else _UNUSUAL
    fewer, more = sorted((first.ports or 0, second.ports or 0))
    is_too_large = more > limits.MAX_PORTS + 1 and (first.index, second.index) != FIRST_TWO
    return 0 if is_too_large or not fewer else fewer / more


def _without_role(columns: Sequence[Column], taken: Collection[int] = ()) -> list[Column]:
    taken = set(taken).union(*headings.sides([column.heading for column in columns]))
    free = [c for c in columns if not headings.TIME.is_mentioned_in(c.heading)]
    return [c for c in free if c.index not in taken and not headings.AMOUNT.is_named_by(c.heading)]


def ports_by_headings(columns: Sequence[Column]) -> list[PortColumns]:
    """Every choice of ports that the headings allow, if they name both sides."""
    names = [column.heading for column in columns]
    sides = headings.sides(names)
    inner = {index for index, name in enumerate(names) if headings.HOSTS_PORT.is_named_by(name)}
    if any(_holds_hosts(columns[index]) for index in sides[0]):  # then those ports are TCP's
        sides = [[index for index in side if index not in inner] or side for side in sides]
    every = list(itertools.starmap(Endpoints, itertools.product(*sides)))
    pairs = [pair for pair in headings.paired_endpoints(names) if pair in every]
    paired = [index for pair in pairs for index in pair]
    axes = [(headings.axis_of(names[pair.source]), pair) for pair in pairs]
    mesh = tuple(pair for _, pair in sorted(entry for entry in axes if entry[0] is not None))
    found: list[PortColumns] = [mesh] if mesh else []
    found += [(pair,) for pair in pairs if pair not in mesh]
    if len(pairs) > 1 and not mesh and len(set(paired)) == len(paired):
        found.append(tuple(pairs))
    found += [(pair,) for pair in every if not set(pair) <= set(paired)]
    if not found or any(headings.ENDPOINT.is_named_by(names[i]) for i in {*sides[0]} - inner):
        return found
    # `src_ttl` and `src_port` may only describe a source that stands under an unknown heading.
    for first, second in itertools.pairwise(_without_role(columns)):
        are_alike = _overlap(first, second) >= _SIMILAR or all(map(_holds_hosts, (first, second)))
        if are_alike and _likeness(first, second) and first.cells != second.cells:
            found.append((Endpoints(first.index, second.index),))
    return found


def are_one_switch(columns: Sequence[Column], pair: Endpoints) -> bool:
    """Whether they hold the same ports, and often enough for that to mean something."""
    first, second = (columns[index] for index in pair)
    return _overlap(first, second) >= _SAME and len(first.cells) > (first.ports or 0)


def _weight(pair: Endpoints, columns: Sequence[Column]) -> float:
    sides = [columns[index] for index in pair]
    amounts = [c for c in columns if c not in sides and c.could_be_amount and not c.rises]
    is_usual = not amounts or amounts[-1].index > max(pair) or any(c.heading for c in amounts)
    if abs(pair.source - pair.destination) > 1:
        if any(only_rises(side.cells) for side in sides):
            return 0
        is_usual = False
    is_long = len(sides[0].cells) > (sides[0].ports or 0)
    is_clear = is_long and _overlap(*sides) > _overlap(*columns[:2])
    return _likeness(*sides) * (1 if is_usual or is_clear else _UNUSUAL)


def ports_by_values(columns: Sequence[Column], taken: Collection[int] = ()) -> list[Endpoints]:
    """The pairs whose values fit, the best first. The first two stay unless another is clear."""
    sources, destinations = headings.sides([column.heading for column in columns])
    free = [column.index for column in _without_role(columns, taken)]
    one_side_named = itertools.product(sources or free, destinations or free)
    every = one_side_named if sources or destinations else itertools.combinations(free, 2)
    weights = {pair: _weight(pair, columns) for pair in itertools.starmap(Endpoints, every)}
    ranked = sorted(filter(weights.get, weights), key=weights.__getitem__, reverse=True)
    fitting = [pair for pair in ranked if weights[pair] >= weights[ranked[0]] / 2]
    if FIRST_TWO not in ranked:
        return fitting
    overlaps = {pair: _overlap(*(columns[i] for i in pair)) for pair in [*fitting, FIRST_TWO]}
    if are_one_switch(columns, FIRST_TWO):
        return [pair for pair in overlaps if overlaps[pair] >= overlaps[FIRST_TWO]]
    return fitting if overlaps[fitting[0]] >= _SIMILAR else list(overlaps)
