"""Which columns of a list could hold its ports: by their headings, or else by their values."""

import itertools
import re
from collections.abc import Sequence

from qpsjax import limits
from qpsjax.readers.forms.lists.columns import Column, Ports
from qpsjax.readers.text import headings
from qpsjax.readers.text.cells import only_rises
from qpsjax.readers.text.headings import Ends

FIRST_TWO = Ends(0, 1)
_ADDRESS = re.compile(r"\d+(\.\d+){3}|[\da-f]*(:[\da-f]*){2,7}", re.IGNORECASE)
# The weight of a reading that parts the ports, or puts the amount before one, as few files do.
_UNUSUAL = 0.25
_SAME = 0.9


def _holds_addresses(column: Column) -> bool:
    return headings.heads_an_address(column.heading) or all(map(_ADDRESS.fullmatch, column.cells))


def by_headings(columns: Sequence[Column]) -> list[Ports]:
    """Every reading that the headings allow, if they name both sides."""
    names = [column.heading for column in columns]
    sources, targets = headings.sides(names)
    if any(_holds_addresses(columns[index]) for index in sources):  # then a port is TCP's
        sources, targets = (
            [index for index in side if not headings.heads_a_tcp_port(names[index])] or side
            for side in (sources, targets)
        )
    every = list(itertools.starmap(Ends, itertools.product(sources, targets)))
    alike = [ends for ends in headings.ends_named_alike(names) if ends in every]
    paired = [index for ends in alike for index in ends]
    axes = [(headings.axis_of(names[ends.source]), ends) for ends in alike]
    mesh = tuple(ends for _, ends in sorted(one for one in axes if one[0] is not None))
    found: list[Ports] = [mesh] if mesh else []
    found += [(ends,) for ends in alike if ends not in mesh]
    if len(alike) > 1 and not mesh and len(set(paired)) == len(paired):
        found.append(tuple(alike))
    return found + [(ends,) for ends in every if not set(ends) <= set(paired)]


def _overlap(first: Column, second: Column) -> float:
    one, other = set(first.cells), set(second.cells)
    return len(one & other) / len(one | other)


def _likeness(first: Column, second: Column) -> float:
    """From 0 to 1: how much they look like the two sides of one switch."""
    if not first.is_numeric and not second.is_numeric:
        return 0 if "" in first.cells + second.cells else 1 if _overlap(first, second) else _UNUSUAL
    fewer, more = sorted((first.ports, second.ports))
    is_too_large = more > limits.MAX_PORTS + 1 and (first.index, second.index) != FIRST_TWO
    return 0 if is_too_large or not fewer else fewer / more


def are_one_switch(columns: Sequence[Column], ends: Ends) -> bool:
    """Whether they hold the same ports, and often enough for that to mean something."""
    first, second = (columns[index] for index in ends)
    return _overlap(first, second) >= _SAME and len(first.cells) > first.ports


def _weight(ends: Ends, columns: Sequence[Column]) -> float:
    sides = [columns[index] for index in ends]
    amounts = [c for c in columns if c not in sides and c.could_be_amount and not c.rises]
    is_usual = not amounts or amounts[-1].index > max(ends) or any(c.heading for c in amounts)
    if abs(ends.source - ends.destination) > 1:
        if any(only_rises(side.cells) for side in sides):
            return 0
        is_usual = False
    is_clear = len(sides[0].cells) > sides[0].ports and _overlap(*sides) > _overlap(*columns[:2])
    return _likeness(*sides) * (1 if is_usual or is_clear else _UNUSUAL)


def _candidates(columns: Sequence[Column], amount: int | None) -> list[Ends]:
    names = [column.heading for column in columns]
    sources, targets = headings.sides(names)
    taken = {amount, *headings.amounts(names), *sources, *targets}
    free = [c.index for c in columns if c.index not in taken and not headings.heads_time(c.heading)]
    if sources or targets:
        return list(itertools.starmap(Ends, itertools.product(sources or free, targets or free)))
    return list(itertools.starmap(Ends, itertools.combinations(free, 2)))


def by_values(columns: Sequence[Column], amount: int | None = None) -> list[Ends]:
    """The likely pairs, the best first. The first two columns stay unless another pair is clear."""
    weights = {ends: _weight(ends, columns) for ends in _candidates(columns, amount)}
    best = max(weights.values(), default=0)
    ranked = sorted(filter(weights.get, weights), key=weights.__getitem__, reverse=True)
    likely = [ends for ends in ranked if weights[ends] >= best / 2]
    if FIRST_TWO not in ranked:
        return likely
    overlaps = {ends: _overlap(*(columns[i] for i in ends)) for ends in [*likely, FIRST_TWO]}
    if are_one_switch(columns, FIRST_TWO):
        return [ends for ends in overlaps if overlaps[ends] >= overlaps[FIRST_TWO]]
    return likely if overlaps[likely[0]] >= 0.5 else list(overlaps)
