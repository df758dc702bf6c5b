"""Runs the same switches on two kinds of hardware, and compares what they add up to."""

import concurrent.futures
import itertools
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpsjax.cluster import shares
from qpsjax.engine.chunks import STRIDE, advance
from qpsjax.engine.devices import Hardware, find_hardware
from qpsjax.engine.simulation import Simulation
from qpsjax.engine.totals import Totals
from qpsjax.estimation.intervals import half_width
from qpsjax.model.chain import make_chain
from qpsjax.model.patterns import named_pattern
from qpsjax.model.sizes import from_points
from qpsjax.model.traffic import ARRIVAL_MODELS, BURSTY_MODELS, Traffic
from qpsjax.model.views import needs_messages
from qpsjax.schedulers import catalog
from qpsjax.settings.schedulers import NamedScheduler

# One for each arrival model: the paper's three, and those with inner loops, pointers and floats.
FEW = ("qps-3", "islip", "mwm", "serena", "maximal", "qps-1:sampler=gumbel", "srpt")
_LOAD, _BURST, _SLOTS = 0.6, 8.0, 8 * STRIDE
_CHAIN = ([[0.6, 0.4], [0.5, 0.5]], [0, 1])
_CAPACITY = 1023  # which these slots cannot fill
_CONFIDENCE = 1 - 1e-6


class Case(NamedTuple):
    scheduler: NamedScheduler
    traffic: Traffic
    tails: bool


class Comparison(NamedTuple):
    case: Case
    is_exact: bool  # if not, floats were rounded differently, or it has failed
    differences: list[str]  # the sums that fail
    slot_seconds: list[float]  # on each side


def two_sides(platform: str | None) -> tuple[Hardware, Hardware]:
    """The accelerator and the CPU. Without one, a CPU device is laid out as if it were one."""
    best, cpu = find_hardware(platform), find_hardware("cpu")
    return best._replace(devices=best.devices[:1], is_cpu=False) if best.is_cpu else best, cpu


def cases(schedulers: list[NamedScheduler], ports: int) -> list[Case]:
    """Each scheduler and each arrival model at least once. Every pair would compile for an hour."""
    pattern = named_pattern("quasi_diagonal", ports)
    traffics = [
        Traffic(name, pattern, _LOAD, _BURST if name in BURSTY_MODELS else None)
        for name in ARRIVAL_MODELS
    ]
    traffics.append(Traffic("markov", pattern, _LOAD / 2, chain=make_chain(*_CHAIN)))
    sizes = from_points("", [1, _BURST], [0.5, 1])
    traffics.append(in_messages := Traffic("messages", pattern, _LOAD, sizes=sizes))
    turns = range(max(len(schedulers), len(traffics)))
    pairs = zip(turns, itertools.cycle(schedulers), itertools.cycle(traffics))
    return [
        Case(one, in_messages if needs_messages(one.scheduler.step) else traffic, turn % 5 == 1)
        for turn, one, traffic in pairs
    ]


def differences(first: Totals, second: Totals, has_floats: bool) -> list[str]:
    """Where a float can change a matching, the packets must still be equal, and the delay close."""
    if not has_floats:
        pairs = zip(Totals._fields, map(np.asarray, first), map(np.asarray, second), strict=True)
        return [name for name, one, other in pairs if not np.array_equal(one, other)]
    gaps = first.area - second.area
    noise = half_width((gaps - gaps.mean()) / len(gaps), _CONFIDENCE)
    arrived = (one.departures + one.backlog for one in (first, second))
    return ["arrivals"] * (not np.array_equal(*arrived)) + ["area"] * int(abs(gaps.mean()) > noise)


def _first_slots(case: Case, replicas: int, hardware: Hardware) -> tuple[Simulation, Totals]:
    switch = case.scheduler.switch(case.traffic, case.tails, _CAPACITY)
    simulation = Simulation(switch, case.traffic, replicas, 0, hardware, controlled=True)
    return simulation, advance([simulation], _SLOTS)[0][0]


def _slot_seconds(simulation: Simulation) -> float:
    compiling, began = simulation.compile_seconds, time.perf_counter()
    advance([simulation], _SLOTS)
    return (time.perf_counter() - began - (simulation.compile_seconds - compiling)) / _SLOTS


def compare(every: list[Case], replicas: int, sides: tuple[Hardware, ...]) -> Iterator[Comparison]:
    """A few cases compile side by side, as that takes most of the time, and are timed alone."""
    at_once = min(shares.cores(), 4)
    with concurrent.futures.ThreadPoolExecutor(2 * at_once) as pool:
        for start in range(0, len(every), at_once):
            group = every[start : start + at_once]
            jobs = [[pool.submit(_first_slots, c, replicas, one) for one in sides] for c in group]
            concurrent.futures.wait(itertools.chain(*jobs))
            for case, pair in zip(group, jobs, strict=True):
                simulations, (first, second) = zip(*(job.result() for job in pair), strict=True)
                yield Comparison(
                    case,
                    not differences(first, second, has_floats=False),
                    differences(first, second, catalog.has_floats(case.scheduler.scheduler)),
                    list(map(_slot_seconds, simulations)),
                )
