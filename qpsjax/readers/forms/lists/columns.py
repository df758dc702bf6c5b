"""A list's columns, as a sample of its lines shows them, and the parts that they may play."""

import dataclasses
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.text import headings
from qpsjax.readers.text.cells import is_number
from qpsjax.readers.text.headings import Ends
from qpsjax.readers.text.numerals import parse_numbers
from qpsjax.readers.text.rows import Row

# Times that start again for each source, or are a little out of order, still rise this often.
_MOSTLY, _ENOUGH_STEPS = 0.8, 8


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    index: int
    heading: str  # empty if it has none
    cells: list[str]
    separator: str

    @property
    def called(self) -> str:
        return self.heading or f"column {self.index + 1}"

    @functools.cached_property
    def is_numeric(self) -> bool:
        """Mostly, so that a damaged cell is reported with its line."""
        filled = list(filter(None, self.cells))
        return 2 * sum(map(is_number, filled)) >= len(filled) > 0

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        try:
            return parse_numbers("\n".join(filter(is_number, self.cells)), str, self.separator)
        except InputError:
            return np.zeros(0)

    @functools.cached_property
    def rises(self) -> bool:
        """As a time or a serial number does."""
        steps = np.diff(self.numbers)
        up, moves = (steps > 0).sum(), np.count_nonzero(steps)
        return bool(up == moves > 0 or (moves >= _ENOUGH_STEPS and up >= _MOSTLY * moves))

    @functools.cached_property
    def ports(self) -> int:
        """How many it would take if these were ports' numbers; 0 if they cannot be."""
        whole = self.numbers[self.numbers % 1 == 0]
        return int(whole.max()) + 1 if 2 * len(whole) > len(self.cells) else 0

    @property
    def could_be_amount(self) -> bool:
        return self.is_numeric and not headings.heads_no_amount(self.heading)


def columns_of(
    rows: Sequence[Row], names: Sequence[str], width: int, separator: str
) -> list[Column]:
    def nth(cells: Sequence[str], index: int) -> str:
        return cells[index] if index < len(cells) else ""

    # pandas gives its index no heading.
    names = [names[0] or "index", *names[1:]] if names else []
    return [
        Column(index, nth(names, index), [nth(row.cells, index) for row in rows], separator)
        for index in range(width)
    ]


# Usually one pair of columns. With several, a port is their cells together, as in a mesh.
Ports = tuple[Ends, ...]


class Reading(NamedTuple):
    ports: Ports
    amount: int | None  # without one, each line counts 1

    def as_format(self, columns: Sequence[Column]) -> str:
        names = [column.heading.lower() for column in columns]

        def option(*indices: int) -> str:
            is_plain = (
                re.fullmatch(r"[a-z]\w*", names[i]) and names.count(names[i]) == 1 for i in indices
            )
            by_name = all(is_plain) and "none" not in names and names[indices[0]] != "index"
            return "+".join(columns[i].heading if by_name else str(i + 1) for i in indices)

        source, destination = (option(*side) for side in zip(*self.ports, strict=True))
        amount = "none" if self.amount is None else option(self.amount)
        return f"list:source={source}:destination={destination}:amount={amount}"
