"""Backlogs that rise and fall together in all replicas, whose spread therefore cannot show it.

A stretch that ends at another point of the swing than it began has sent too few packets or too
many, and its area has a part of a swing.
"""

import math

import numpy as np

from qpsjax.estimation.history import Blocks, backlog_levels, column

_RANGE_OF_NOISE = 5  # standard deviations, which 64 independent values seldom span
_NEGLIGIBLE = 0.25  # of the half-width that the spread of the replicas gives


def _shared_range(values: np.ndarray) -> float:
    """How far the mean of (blocks, replicas) values moves, beyond its noise."""
    if (replicas := values.shape[1]) < 2:
        return 0.0
    noise = math.sqrt(values.var(axis=1, ddof=1).mean() / replicas)
    return max(float(np.ptp(values.mean(axis=1))) - _RANGE_OF_NOISE * noise, 0)


def _shared_change(values: np.ndarray, block: int) -> float:
    """How far the mean of (blocks, replicas) values moves from this block to the last.

    Its square has the variance of its noise taken off, which the replicas' spread allows for.
    """
    changes = values[-1] - values[block]
    noise = changes.var(ddof=1) / len(changes)
    return math.sqrt(max(changes.mean() ** 2 - noise, 0))


def _packets(measured: Blocks) -> float:
    return max(float(column(measured, "departures").sum(axis=0).mean()), 1)


def _worst_error(measured: Blocks) -> float:
    return 2 * _shared_range(column(measured, "backlog")) / _packets(measured)


def in_phase(blocks: Blocks, warmup: int, precision: float) -> tuple[int, float]:
    """A warm-up, of equal blocks, that ends where the run does in the swing; and the error left.

    Both the error and `precision`, which the spread of the replicas gives, are shares of the mean.
    """
    measured = blocks[warmup:]
    if (worst := _worst_error(measured)) <= _NEGLIGIBLE * precision:
        return warmup, worst
    backlogs, areas = column(blocks, "backlog"), column(blocks, "area")
    packets, area = _packets(measured), areas[warmup:].mean(axis=1).sum()
    # The last block's area tells a rising backlog from an equal one that is falling.
    parts = (backlogs, packets), (areas, area)
    errors = np.sum([abs((part - part[-1]).mean(axis=1)) / whole for part, whole in parts], axis=0)
    later = warmup + int(np.argmin(errors[warmup - 1 : warmup + len(measured) // 4]))
    return later, float(sum(_shared_change(part, later - 1) / whole for part, whole in parts))


def out_of_phase(blocks: Blocks, warmup: int, precision: float) -> float:
    """The error, likewise, where the warm-up is given."""
    measured = blocks[warmup:]
    if (worst := _worst_error(measured)) <= _NEGLIGIBLE * precision:
        return worst
    gained = blocks[-1].backlog.mean() - (blocks[warmup - 1].backlog.mean() if warmup else 0)
    levels = backlog_levels(measured)
    in_area = _shared_range(levels) / levels.mean(axis=1).sum()
    return min(worst, float(abs(gained) / _packets(measured) + in_area))
