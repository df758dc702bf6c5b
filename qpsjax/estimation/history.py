"""A run's past as a list of blocks of slots, and views of it as (blocks, replicas) arrays."""

from collections.abc import Sequence

import numpy as np

from qpsjax.engine.totals import Totals

Blocks = Sequence[Totals]


def slots_in(blocks: Blocks) -> int:
    return sum(block.slots for block in blocks)


def column(blocks: Blocks, name: str) -> np.ndarray:
    return np.array([getattr(block, name) for block in blocks], float)


def backlog_levels(blocks: Blocks) -> np.ndarray:
    """Each replica's mean backlog in each block."""
    return column(blocks, "area") / column(blocks, "slots")[:, None]


def in_batches(values: np.ndarray, batches: int) -> np.ndarray:
    """Sums consecutive blocks into at most this many nearly equal batches."""
    batches = min(batches, len(values))
    return np.add.reduceat(values, np.arange(batches) * len(values) // batches, axis=0)


def throughput(blocks: Blocks, ports: int) -> float:
    return float(column(blocks, "departures").sum(axis=0).mean()) / (ports * slots_in(blocks))
