"""What a stretch of slots adds up to, on the host; and a run's past, as a list of such blocks."""

import dataclasses
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qpsjax.engine.meter import Merge


@dataclasses.dataclass(frozen=True, eq=False)
class Totals:
    """The meters' exact sums over a stretch of slots, by name. Most have a row per replica."""

    slots: int
    sums: Mapping[str, Any]
    merges: Mapping[str, Merge] = dataclasses.field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.sums[name]

    def __contains__(self, name: str) -> bool:
        return name in self.sums

    @property
    def replicas(self) -> int:
        """The number of replicas."""
        return len(self["area"])

    def replace(self, sums: Mapping[str, Any]) -> "Totals":
        """A copy that has these sums too, or in place of its own."""
        return Totals(self.slots, {**self.sums, **sums}, self.merges) if sums else self

    def then(self, later: "Totals") -> "Totals":
        """The totals of this stretch and the one that follows it."""
        merged = {
            name: self.merges.get(name, operator.add)(self[name], value) if name in self else value
            for name, value in later.sums.items()
        }
        return Totals(self.slots + later.slots, merged, self.merges)


Blocks = Sequence[Totals]


def slots_in(blocks: Blocks) -> int:
    """The slots that the blocks cover, in each replica."""
    return sum(block.slots for block in blocks)


def column(blocks: Blocks, name: str) -> np.ndarray:
    """One sum of every block, as a (blocks, ...) array of floats."""
    return np.array([block[name] for block in blocks], float)


def backlog_levels(blocks: Blocks) -> np.ndarray:
    """Each replica's mean backlog in each block."""
    return column(blocks, "area") / np.array([[block.slots] for block in blocks], float)


def throughput(blocks: Blocks, ports: int, slots: float | None = None) -> float:
    """The packets sent per port and slot, over the blocks' own slots unless others are given."""
    sent = float(column(blocks, "departures").sum(axis=0).mean())
    return sent / (ports * (slots or slots_in(blocks)))


def in_groups(values: np.ndarray, groups: int, axis: int = 0) -> np.ndarray:
    """The sums of neighbours along an axis, in at most this many nearly equal groups."""
    if groups >= (size := values.shape[axis]):
        return values
    return np.add.reduceat(values, np.arange(groups) * size // groups, axis)
