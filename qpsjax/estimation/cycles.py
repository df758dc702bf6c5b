"""What a run must allow for when its switch goes round its configurations in turn."""

import dataclasses

from qpsjax import limits
from qpsjax.engine.totals import Totals
from qpsjax.estimation.history import Blocks, slots_in
from qpsjax.estimation.intervals import MIN_UNITS
from qpsjax.estimation.settling import rise_blocks
from qpsjax.model.fabric import Fabric
from qpsjax.model.holding import parse_hold

# Of a cycle's arrivals. A switch that serves each VOQ once a cycle holds half of them.
_FILLING_CYCLES = 1.5
# Shorter stays gather fewer packets than any switch is allowed at its start.
_LONG_STAY = 32
_RECENT_BLOCKS = 8


@dataclasses.dataclass(frozen=True)
class Cycle:
    ports: int
    fabric: Fabric = dataclasses.field(default_factory=Fabric)
    stay: float = 0  # the slots for which the scheduler has been seen to keep a matching

    def rate_to_win_back(self, late: Blocks) -> float:
        """What a port may yet gain in a slot, if longer queues make changes rarer."""
        if not parse_hold(self.fabric.hold).lengthens:
            return 0
        return 2 * dark_share(late)


def as_seen(known: Cycle | None, blocks: Blocks, ports: int) -> Cycle | None:
    """The cycle, if the fabric has one or the scheduler has kept its matchings for long.

    A matching that outlasts the longest frame is taken to stay for good, and so is no cycle.
    """
    stays = [block.stay.mean() for block in blocks[-_RECENT_BLOCKS:] if block.stay is not None]
    if not stays or stays[-1] > limits.MAX_HOLD or (stay := sum(stays) / len(stays)) < _LONG_STAY:
        return known
    return dataclasses.replace(known or Cycle(ports), stay=float(stay))


def has_gone_round(cycle: Cycle | None, blocks: Blocks) -> bool:
    """Whether the later half of the run comes after one whole cycle, and lasts another."""
    return slots_in(blocks) >= 2 * length_of(cycle, blocks)


def length_of(cycle: Cycle | None, blocks: Blocks) -> float:
    """The slots of N configurations, at the backlog that the run has reached."""
    if cycle is None:
        return 0
    lit = parse_hold(cycle.fabric.hold).slots_owed(float(blocks[-1].backlog.mean()))
    return cycle.ports * (cycle.fabric.reconfiguration + max(lit, cycle.stay))


def start_up_packets(cycle: Cycle | None, blocks: Blocks) -> float:
    """At one input: what even a stable switch may gather at a steady rate."""
    return _FILLING_CYCLES * length_of(cycle, blocks)


def has_long_batches(blocks: Blocks, measured: Blocks) -> bool:
    """Whether each lasts a rise time. Beside the quick swings, their correlation would not show."""
    return len(measured) * len(blocks[0].area) >= MIN_UNITS * rise_blocks(blocks)


def for_trends(blocks: Blocks, cycle: Cycle | None) -> Blocks:
    """Replicas that swing together do not confirm each other's trend, so they count as one."""
    if cycle is None:
        return blocks

    def pooled(block: Totals) -> Totals:
        found = {name: getattr(block, name) for name in ("area", "backlog", "controls")}
        return block._replace(
            **{k: rows.mean(axis=0, keepdims=True) for k, rows in found.items() if rows is not None}
        )

    return list(map(pooled, blocks))


def dark_share(blocks: Blocks) -> float:
    dark = sum(block.dark.mean() for block in blocks if block.dark is not None)
    return float(dark / slots_in(blocks))
