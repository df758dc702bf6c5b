"""A run's past as a list of blocks of slots, and views of it as (blocks, replicas) arrays."""

from collections.abc import Sequence

import numpy as np

from qpsjax.engine.totals import Totals, padded

Blocks = Sequence[Totals]


def slots_in(blocks: Blocks) -> int:
    return sum(block.slots for block in blocks)


def column(blocks: Blocks, name: str) -> np.ndarray:
    return np.array([getattr(block, name) for block in blocks], float)


def backlog_levels(blocks: Blocks) -> np.ndarray:
    """Each replica's mean backlog in each block."""
    return column(blocks, "area") / column(blocks, "slots")[:, None]


def histograms(blocks: Blocks) -> np.ndarray:
    """(blocks, groups of replicas, bins)"""
    found = [block.histogram for block in blocks if block.histogram is not None]
    bins = max(histogram.shape[1] for histogram in found)
    return np.array([padded(histogram, bins) for histogram in found])


def throughput(blocks: Blocks, ports: int) -> float:
    return float(column(blocks, "departures").sum(axis=0).mean()) / (ports * slots_in(blocks))
