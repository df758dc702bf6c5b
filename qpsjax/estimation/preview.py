"""Runs a user's arrivals alone, millions of slots ahead, to learn how long a run must be.

Arrivals may change slowly, or bring a rare lump. A run that has met neither looks settled, and its
interval is narrow and wrong. So the arrivals first go through one plain queue a port, which shows
lumps that mean rates would hide. The *span* of what comes out is the shortest stretch of slots
that is a fair sample of it: longer stretches vary no more than chance explains, and no few of them
stand out. A run must then measure many spans.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax.engine.chunks import STRIDE
from qpsjax.engine.devices import Hardware, host_beside
from qpsjax.engine.introspection import inspected
from qpsjax.engine.meter import Report, Transition
from qpsjax.engine.simulation import Simulation
from qpsjax.engine.totals import Blocks, column, slots_in
from qpsjax.engine.wide import WideSum
from qpsjax.estimation.intervals import special
from qpsjax.estimation.quantity import Quantity
from qpsjax.estimation.rules import Rule, Verdict
from qpsjax.estimation.run import Run
from qpsjax.estimation.unmet import Outlook
from qpsjax.model.fabric import Fabric
from qpsjax.model.plain_queues import NO_SCHEDULER, PlainQueues
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic

_REPLICAS, _SEED = 2, 0  # the same for every run, so that one preview serves all seeds
_BLOCKS, _FIRST_BLOCKS = 1024, 4  # The first are left out: every run meets them in its warm-up.
_FEWEST_BLOCKS = 16
# The slots of each replica: as many as this much work buys, which takes a few seconds at most.
_MOST_SLOTS, _FEWEST_SLOTS, _WORK = 2**22, 2**15, 2**37
_CHANCE = 1e-4  # that ordinary noise passes for a slow change, at each length of stretch
_VARIANCE_SEEN = 0.8  # of that of the longest stretches
_MOST_KURTOSIS = 1.0  # in excess of the normal's. A Poisson count has this at a mean of 1.


class _Tally(NamedTuple):
    area: WideSum  # the packets in all queues, summed over slots
    packets: WideSum
    mix: WideSum  # the packets of a random half of the VOQs, less those of the other half


@dataclasses.dataclass(frozen=True)
class _Watch(Quantity):
    """The meter of a preview. Its `mix` shows a change of pattern that leaves the ports' loads."""

    def start(self, switch: Switch, state: SwitchState, memory: Any) -> _Tally:
        return _Tally(*[WideSum.zeros(switch.ports)] * 3)

    def update(self, tally: _Tally, step: Transition) -> _Tally:
        counts, after = step.slot.arrivals.counts, step.after
        assert after.at_outputs is not None
        signs = np.random.RandomState(0).choice(np.array([-1, 1], np.int32), counts.shape)
        terms: list[Array] = [after.backlog + after.at_outputs]
        terms += [(counts * weights).sum(axis=0, dtype=jnp.int32) for weights in (1, signs)]
        return _Tally(*(total.plus(term) for total, term in zip(tally, terms, strict=True)))

    def report(self, tally: _Tally, state: SwitchState, memory: Any) -> Report:
        return tally._asdict()


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Ahead(Rule):
    """The rule that runs so many equal blocks."""

    count: int
    slots: int  # of each

    def next_blocks(self, blocks: Blocks, traffic: Traffic) -> list[int]:
        return [self.slots] * min(self.count - len(blocks), 32 - len(blocks) % 32)

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        return Verdict("fixed", 0) if len(blocks) == self.count else None


def _ever_longer(sums: np.ndarray) -> list[np.ndarray]:
    """(blocks, replicas) sums less their mean, in stretches of 1, 2, 4, ... blocks."""
    stretches = [sums - sums.mean()]
    while len(last := stretches[-1]) >= 6:
        stretches.append(last[: len(last) - 1 : 2] + last[1::2])
    return stretches


def _doublings_until_independent(stretches: list[np.ndarray]) -> int:
    """Until stretches show nearly all the variance that the longer ones surely have."""
    variances = np.array([(each**2).mean() / 2**step for step, each in enumerate(stretches)])
    counts = np.array([each.size for each in stretches])
    at_least = variances * counts / special().chdtri(counts, _CHANCE)
    return int(np.argmax(variances >= _VARIANCE_SEEN * at_least.max()))


def _doublings_until_even(stretches: list[np.ndarray], first: int) -> int:
    """From `first` on, until no few stretches hold most of the variance."""
    for step, each in list(enumerate(stretches))[first:]:
        if (each**4).mean() <= (3 + _MOST_KURTOSIS) * (each**2).mean() ** 2:
            return step
    return len(stretches) - 1


def outlook_of(blocks: Blocks) -> Outlook:
    """What a preview's blocks say."""

    def slots(doublings: int) -> int:
        # A run's own blocks see whatever happens within one of these.
        return blocks[0].slots * 2**doublings if doublings else 0

    spans, of_rates = [], []
    for name in _Tally._fields:
        stretches = _ever_longer(column(blocks[_FIRST_BLOCKS:], name))
        doublings = _doublings_until_independent(stretches)
        spans.append(slots(_doublings_until_even(stretches, doublings)))
        if name != "area":  # which never settles at a load of 1
            of_rates.append(slots(doublings))
    has_packets = bool(column(blocks, "packets").any())
    return Outlook(slots_in(blocks), max(spans), max(of_rates), has_packets)


class Preview(Run):
    """A run of the arrivals alone. The points that have the same arrivals share it."""

    @functools.cached_property
    def outlook(self) -> Outlook:
        """What it has shown, once it has ended."""
        is_whole = self.verdict and self.verdict.status == "fixed"
        return outlook_of(self.blocks) if is_whole else Outlook()


@dataclasses.dataclass(frozen=True)
class _Request:
    key: Any
    make: Any = dataclasses.field(compare=False)


@functools.lru_cache(maxsize=256)
def _shared(request: _Request) -> Preview:
    return request.make()


def preview_for(switch: Switch, traffic: Traffic, hardware: Hardware) -> Preview | None:
    """That of a switch's arrivals; or None, if their declared period makes any run as long."""
    alone = PlainQueues(
        *(NO_SCHEDULER, switch.arrivals, switch.ports),
        trusted=True,
        code_version=switch.code_version,
        fabric=Fabric(buffer=switch.fabric.buffer),
        meters=(_Watch(),),
    )
    facts = inspected(alone, alone.tabulate(traffic))
    slots = min(max(2 ** int(math.log2(_WORK / facts.work)), _FEWEST_SLOTS), _MOST_SLOTS)
    length = math.ceil(max(slots // _BLOCKS, STRIDE) / traffic.period) * traffic.period
    if slots // length < _FEWEST_BLOCKS:
        return None

    def make() -> Preview:
        # Slot after slot of two switches is no work for an accelerator.
        devices = host_beside(hardware) if facts.is_repeatable else hardware
        simulation = Simulation(alone, traffic, _REPLICAS, _SEED, devices)
        simulation.most_points = 1
        return Preview(
            simulation, traffic, _Ahead(confidence=0, count=slots // length, slots=length)
        )

    code = facts.digest or (facts.identity, switch.code_version)
    return _shared(
        _Request((code, traffic.rates.tobytes(), alone.fabric, length, hardware.devices), make)
    )
