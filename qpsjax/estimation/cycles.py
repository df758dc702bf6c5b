"""What a run must allow for when all its replicas follow one cycle in time.

An optical switch takes its configurations in turn, and a user's traffic may follow the clock. The
backlogs then rise and fall together, which the spread of the replicas cannot show. A stretch that
ends at another point of that swing than it began has sent too few packets, or too many.
"""

import dataclasses
import math

import numpy as np

from qpsjax import limits
from qpsjax.engine.totals import Blocks, Totals, backlog_levels, column, slots_in
from qpsjax.estimation.intervals import MIN_UNITS
from qpsjax.estimation.warmup import rise_blocks
from qpsjax.model.fabric import Fabric
from qpsjax.model.holding import parse_hold

UNDECLARED_PERIOD = 1024  # that a user's arrivals are allowed, if they declare none
# Of a cycle's arrivals. A switch that serves each VOQ once a cycle holds half of them.
_FILLING_CYCLES = 1.5
# Shorter stays gather fewer packets than any switch is allowed at its start.
_LONG_STAY = 32
_RECENT_BLOCKS = 8
_RANGE_OF_NOISE = 5  # standard deviations, which 64 independent values seldom span
_NEGLIGIBLE = 0.25  # of the half-width that the spread of the replicas gives


@dataclasses.dataclass(frozen=True)
class Cycle:
    """What is known of a run's cycle."""

    configurations: int = 0  # in one round of the switch
    fabric: Fabric = dataclasses.field(default_factory=Fabric)
    stay: float = 0  # the slots for which the scheduler has been seen to keep a matching
    period: int = 0  # of a user's arrivals

    def rate_to_win_back(self, late: Blocks) -> float:
        """The rate that a port may yet gain, if longer queues make changes rarer."""
        may_gain = parse_hold(self.fabric.hold).follows_backlog
        return 2 * dark_share(late, slots_in(late)) if may_gain else 0


def as_seen(known: Cycle | None, blocks: Blocks, ports: int) -> Cycle | None:
    """The known cycle, or one that the scheduler has shown by keeping its matchings for long.

    A matching that outlasts the longest frame is taken to stay for good, and so is no cycle.
    """
    stays = [block["stay"].mean() for block in blocks[-_RECENT_BLOCKS:] if "stay" in block]
    if not stays or stays[-1] > limits.MAX_HOLD or (stay := sum(stays) / len(stays)) < _LONG_STAY:
        return known
    return dataclasses.replace(known or Cycle(), configurations=ports, stay=float(stay))


def round_slots(cycle: Cycle | None, blocks: Blocks) -> float:
    """The slots of one round of configurations, at the backlog that the run has reached."""
    if cycle is None:
        return 0
    lit = parse_hold(cycle.fabric.hold).slots_at(float(blocks[-1]["backlog"].mean()))
    return cycle.configurations * (cycle.fabric.reconfiguration + max(lit, cycle.stay))


def length_of(cycle: Cycle | None, blocks: Blocks) -> float:
    """The slots of one cycle: a round, or the traffic's period."""
    return max(round_slots(cycle, blocks), cycle.period) if cycle else 0


def spans_two(cycle: Cycle | None, blocks: Blocks) -> bool:
    """Whether the later half of the run comes after one whole cycle, and lasts another."""
    return slots_in(blocks) >= 2 * length_of(cycle, blocks)


def start_up_packets(cycle: Cycle | None, blocks: Blocks) -> float:
    """The packets that even a stable switch may gather at one input, at a steady rate."""
    return _FILLING_CYCLES * length_of(cycle, blocks)


def has_long_batches(blocks: Blocks, measured: Blocks) -> bool:
    """Whether each batch lasts a rise time. Beside quick swings, a correlation would not show."""
    return len(measured) * blocks[0].replicas >= MIN_UNITS * rise_blocks(blocks)


def for_trends(blocks: Blocks, cycle: Cycle | None) -> Blocks:
    """The blocks in which to look for a trend. Replicas that swing together count as one."""

    def pooled(block: Totals) -> Totals:
        names = (name for name in ("area", "backlog", "controls") if name in block)
        return block.replace({name: block[name].mean(axis=0, keepdims=True) for name in names})

    return list(map(pooled, blocks)) if cycle else blocks


def dark_share(blocks: Blocks, slots: float) -> float:
    """The share of these slots in which the switch was dark."""
    return float(sum(block["dark"].mean() for block in blocks) / slots)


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
    """The same error, where the warm-up is given."""
    measured = blocks[warmup:]
    if (worst := _worst_error(measured)) <= _NEGLIGIBLE * precision:
        return worst
    gained = blocks[-1]["backlog"].mean() - (blocks[warmup - 1]["backlog"].mean() if warmup else 0)
    levels = backlog_levels(measured)
    in_area = _shared_range(levels) / levels.mean(axis=1).sum()
    return min(worst, float(abs(gained) / _packets(measured) + in_area))
