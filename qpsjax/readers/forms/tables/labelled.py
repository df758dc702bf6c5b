"""A table with its labels, from a file or from pandas: which port is each row and column?"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.demand import Demand, Doubt
from qpsjax.readers.forms import ports
from qpsjax.readers.text import headings
from qpsjax.readers.text.cells import counts_up, is_integer
from qpsjax.readers.text.files import quoted


class Labelled(NamedTuple):
    values: np.ndarray
    down: list[str]  # the rows' labels, if they have any
    across: list[str]
    corner: str  # what the rows' labels are called

    def is_pivot(self) -> bool:
        """Whether the labels name ports, and show that row i is not the port of column i."""
        down, across = self.down, self.across
        if not down or not across or down == across:
            return False
        if counts_up(down) and counts_up(across) and len(down) == len(across):
            cause = (
                f"rows count from {down[0]} and columns from {across[0]}, so the first row may or "
                "may not be the first column's port"
            )
            raise Doubt(cause, "pivot", "table")
        if all(map(is_integer, down + across)):
            return True
        # A shared label in its own place, beside one that differs, is only a slip in spelling.
        shared = set(down) & set(across)
        is_moved = any(down.index(name) != across.index(name) for name in shared)
        return is_moved or (bool(shared) and len(down) != len(across))

    def _oriented(self, matrix: np.ndarray, form: str, names: tuple[str, ...] | None) -> Demand:
        if not headings.rows_are_destinations(self.corner):
            return Demand(matrix, form, names)
        note = f"{quoted(self.corner)} says that rows are destinations, so it was transposed"
        return Demand(np.ascontiguousarray(matrix.T), form, names, (note,))

    def by_position(self) -> Demand:
        sides = [side for side in (self.down, self.across) if side]
        texts = [side for side in sides if not counts_up(side)] or sides[:1]
        names = tuple("/".join(dict.fromkeys(labels)) for labels in zip(*texts, strict=True))
        return self._oriented(self.values, "a table", names or None)

    def by_label(self, options: Mapping[str, str]) -> Demand:
        for side, kind in ((self.down, "row"), (self.across, "column")):
            if len(set(side)) != len(side) or not side:
                raise InputError(f"a pivot needs a label of its own on each {kind}")
        labels = dict.fromkeys(self.down + self.across, "a label")
        found = ports.named_or_numbered(labels, "pivot", options)
        rows, columns = (
            [found.indices[name] for name in side] for side in (self.down, self.across)
        )
        matrix = np.zeros((found.size, found.size))
        np.add.at(matrix, np.ix_(rows, columns), self.values)
        demand = self._oriented(matrix, "a pivot table, placed by its labels", found.names)
        if alone := len(set(self.down) ^ set(self.across)):
            return demand.noting(
                f"a row or a column is missing, and taken as 0, for {alone} of them"
            )
        return demand
