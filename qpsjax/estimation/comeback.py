"""Whether a switch that has settled from empty also comes back from a backlog.

Some schedulers carry less once their queues are long. Just above that rate a switch is
*metastable*: it looks settled, until one large excursion tips it into overload for good. So a copy
of the settled run is offered the full load. If it then carries clearly more than its own load, it
is far from its limit, and that is all. Otherwise it is filled deeply and given its own load again,
and every replica must get back to a backlog that the run itself has seen.

The packets come as ordinary arrivals, so the copy needs no program of its own, and any scheduler's
state stays true. A user's scheduler may turn slow at any depth, so it is far only once it is deep.
If nothing keeps count of its packets, they are simply put in, which takes no time.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from qpsjax.engine.totals import Blocks, Totals, column, slots_in
from qpsjax.estimation.instability import busiest_ports, is_unstable
from qpsjax.estimation.rules import Rule, Verdict
from qpsjax.estimation.run import Run
from qpsjax.estimation.sequential import MIN_BLOCKS, Sequential, shortest_block
from qpsjax.model.traffic import Traffic

_FIRST_SHARE = 1 / 64  # of the run's slots, after which a switch may show that it is far
_MARGIN = 1.05  # It then carries so many times its load, by two standard errors.
# A deep backlog, at the fullest input. Filling ends sooner if it has taken this many slots.
_DEEP, _TIMES_THE_USUAL = 512, 4
_MOST_SHARE, _SLOTS_FOR_ANY_RUN = 1 / 4, 4096
FAR, FULL = "far from its limit", "full"  # how a filling ends


class Usual(NamedTuple):
    """The most that any replica of a settled run has held, at the end of a measured block."""

    backlog: float
    fullest_input: float

    @staticmethod
    def of(measured: Blocks) -> "Usual":
        """The levels of these blocks."""
        return Usual(*(float(column(measured, name).max()) for name in Usual._fields))

    def is_reached_in(self, blocks: Blocks) -> bool:
        """Whether each replica is down to these levels at the end of some block."""
        total, fullest = (column(blocks, name) for name in self._fields)
        return bool(((total <= self.backlog) & (fullest <= self.fullest_input)).any(axis=0).all())


def _has_lost_packets(block: Totals) -> bool:
    return bool(np.any(block.sums.get("lost", 0)))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Filling(Rule):
    """The rule under the full load."""

    own: Traffic  # as the settled run has seen it
    run_slots: int
    depth: float  # packets at the fullest input
    is_trusted: bool

    def next_blocks(self, blocks: Blocks, traffic: Traffic) -> list[int]:
        """Two short ones, and then ever longer ones, which stop short of overfilling it."""
        if len(blocks) < 2:
            count, slots = 2 - len(blocks), min(_FIRST_SHARE * self.run_slots, self.depth) / 2
        else:
            so_far, fullest = slots_in(blocks), max(blocks[-1]["fullest_input"].mean(), 1)
            count, slots = 1, so_far * min(max(self.depth / fullest - 1, 0.25), 3)
        unit = shortest_block(traffic)
        return [max(round(slots / unit), 1) * unit] * count

    def _growth(self, blocks: Blocks) -> float:
        """The packets that a busiest port gained per slot of the last block, at the most."""
        slots, ports = blocks[-1].slots, busiest_ports(self.own)
        total, fullest = (np.diff(column(blocks[-2:], k), axis=0).mean() for k in Usual._fields)
        noise = math.sqrt(self.own.memory_slots / slots)  # in the rate of one port
        of_all = total / (ports * slots) + 2 * noise / math.sqrt(ports * blocks[0].replicas)
        # One port may fall behind alone. But the fullest of many is also the unluckiest.
        return max(of_all, fullest / slots - 3 * noise)

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        load = self.own.load * traffic.rates.sum() / self.own.rates.sum()
        is_full = (
            blocks[-1]["fullest_input"].mean() >= self.depth
            or slots_in(blocks) >= max(_MOST_SHARE * self.run_slots, _SLOTS_FOR_ANY_RUN)
            or load <= self.own.load  # A user's arrivals may ignore their rates.
            or _has_lost_packets(blocks[-2])
        )
        has_filled_enough = is_full or self.is_trusted or slots_in(blocks) >= _SLOTS_FOR_ANY_RUN
        # A buffer that has stopped growing shows no margin.
        shows_margin = has_filled_enough and not _has_lost_packets(blocks[-1])
        if shows_margin and load - self._growth(blocks) >= _MARGIN * self.own.load:
            return Verdict(FAR, 0)
        return Verdict(FULL, 0) if is_full else None


def filling(settled: Run, measured: Blocks, observed: Traffic, is_stateless: bool) -> Run:
    """A copy of a run that has settled in these blocks, under the full load."""
    switch, traffic = settled.simulation.switch, settled.traffic
    full = dataclasses.replace(traffic, load=traffic.highest_load)
    simulation = settled.simulation.copy_under(full)
    depth = _DEEP + _TIMES_THE_USUAL * Usual.of(measured).fullest_input
    # Which VOQs a user's arrivals would fill is not known.
    if is_stateless and not (switch.uses_buffers or switch.fabric.buffer or traffic.process):
        so_far = np.floor(2 * depth * traffic.pattern.cumsum(axis=1))
        simulation.add_packets(np.diff(so_far, prepend=0).astype(np.int32))
    same: dict[str, Any] = {"own": observed, "run_slots": settled.slots, "depth": depth}
    return Run(simulation, full, Filling(confidence=0, is_trusted=switch.trusted, **same))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Returning(Sequential):
    """The rule under its own load again. It is `converged` once it is back."""

    usual: Usual
    first_block: int  # slots

    def next_blocks(self, blocks: Blocks, traffic: Traffic) -> list[int]:
        return [blocks[0].slots if blocks else self.first_block]

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        if self.usual.is_reached_in(blocks):
            return Verdict("converged", 0)
        may_be_unstable = len(blocks) >= MIN_BLOCKS and self._may_be_unstable(blocks, traffic)
        if may_be_unstable and is_unstable(blocks, traffic, self.cycle):
            return Verdict("unstable", len(blocks) // 2)
        return None

    give_up = Rule.give_up  # It has no figures to give.


def returning(settled: Run, measured: Blocks, filled: Run) -> Run:
    """The copy that has been filled, under the settled run's own load again."""
    rule, simulation = settled.rule, filled.simulation
    simulation.table = settled.simulation.table
    same = {field.name: getattr(rule, field.name) for field in dataclasses.fields(rule)}
    same |= {"min_slots": 0, "max_seconds": math.inf}
    # No port sends more than a packet a slot, so it cannot be back much sooner.
    unit = shortest_block(settled.traffic)
    first_block = math.ceil(max(filled.blocks[-1]["fullest_input"].mean(), 1) / unit) * unit
    rule = Returning(**same, usual=Usual.of(measured), first_block=first_block)
    return Run(simulation, settled.traffic, rule)
