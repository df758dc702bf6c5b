"""Runs the same switches on two kinds of hardware, and compares what they add up to."""

import concurrent.futures
import itertools
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpsjax import meters
from qpsjax.cluster import shares
from qpsjax.engine.chunks import STRIDE, advance
from qpsjax.engine.devices import Hardware, find_hardware
from qpsjax.engine.simulation import Simulation
from qpsjax.engine.totals import Totals
from qpsjax.estimation.intervals import half_width
from qpsjax.model.chain import make_chain
from qpsjax.model.patterns import named_pattern
from qpsjax.model.sizes import from_points
from qpsjax.model.traffic import ARRIVAL_MODELS, Traffic
from qpsjax.model.views import needs_messages
from qpsjax.schedulers import catalog
from qpsjax.settings.schedulers import NamedScheduler

# One for each arrival model: the paper's three, and those with inner loops, pointers and floats.
DEFAULT_SCHEDULERS = ("qps-3", "islip", "mwm", "serena", "maximal", "qps-1:sampler=gumbel", "srpt")
_LOAD, _BURST, _SLOTS = 0.6, 8.0, 8 * STRIDE
_CHAIN = ([[0.6, 0.4], [0.5, 0.5]], [0, 1])
_CAPACITY = 1023  # which these slots cannot fill
_CONFIDENCE = 1 - 1e-6


class Case(NamedTuple):
    """A scheduler under one kind of traffic, to run on both kinds of hardware."""

    scheduler: NamedScheduler
    traffic: Traffic
    tails: bool


class Comparison(NamedTuple):
    """How the two runs of a case differ, and how long they take."""

    case: Case
    is_exact: bool  # if not, floats were rounded differently, or it has failed
    differences: list[str]  # the names of the sums that fail
    slot_seconds: list[float]  # on each kind of hardware


def accelerator_and_cpu(platform: str | None) -> tuple[Hardware, Hardware]:
    """The hardware to compare. Without an accelerator, a CPU device is laid out as one."""
    best, cpu = find_hardware(platform), find_hardware("cpu")
    return best._replace(devices=best.devices[:1], is_cpu=False) if best.is_cpu else best, cpu


def cases(schedulers: list[NamedScheduler], ports: int) -> list[Case]:
    """The cases to run, which hold each scheduler and each arrival model at least once.

    Every combination would compile for an hour.
    """
    pattern = named_pattern("quasi_diagonal", ports)
    traffics = [
        Traffic(name, pattern, _LOAD, _BURST if kind.takes_burst else None)
        for name, kind in ARRIVAL_MODELS.items()
        if not kind.has_messages
    ]
    traffics.append(Traffic("markov", pattern, _LOAD / 2, chain=make_chain(*_CHAIN)))
    sizes = from_points("", [1, _BURST], [0.5, 1])
    traffics.append(in_messages := Traffic("messages", pattern, _LOAD, sizes=sizes))
    chosen = []
    for number in range(max(len(schedulers), len(traffics))):
        named, traffic = schedulers[number % len(schedulers)], traffics[number % len(traffics)]
        if needs_messages(named.scheduler.step):
            traffic = in_messages
        chosen.append(Case(named, traffic, tails=number % 5 == 1))
    return chosen


def differences(first: Totals, second: Totals, has_floats: bool) -> list[str]:
    """The names of the sums in which two runs differ.

    Where the rounding of a float can change a matching, only the arrivals must be equal, and the
    backlog summed over slots must agree within its noise.
    """
    if not has_floats:
        return [name for name in first.sums if not np.array_equal(first[name], second[name])]
    gaps = first["area"] - second["area"]
    noise = half_width((gaps - gaps.mean()) / len(gaps), _CONFIDENCE)
    arrived = (totals["departures"] + totals["backlog"] for totals in (first, second))
    return ["arrivals"] * (not np.array_equal(*arrived)) + ["area"] * int(abs(gaps.mean()) > noise)


def _first_slots(case: Case, replicas: int, hardware: Hardware) -> tuple[Simulation, Totals]:
    switch = case.scheduler.switch(case.traffic, case.tails, _CAPACITY)
    switch = meters.attached(meters.Request(switch, controlled=True))
    simulation = Simulation(switch, case.traffic, replicas, 0, hardware)
    return simulation, advance([simulation], _SLOTS)[0][0]


def _slot_seconds(simulation: Simulation) -> float:
    compiling, began = simulation.compile_seconds, time.perf_counter()
    advance([simulation], _SLOTS)
    return (time.perf_counter() - began - (simulation.compile_seconds - compiling)) / _SLOTS


def compare(
    all_cases: list[Case], replicas: int, pair: tuple[Hardware, Hardware]
) -> Iterator[Comparison]:
    """Runs each case on both kinds of hardware, and yields its comparison.

    A few cases compile side by side, as that takes most of the time. Each is then timed alone.
    """
    at_once = min(shares.cores(), 4)
    with concurrent.futures.ThreadPoolExecutor(2 * at_once) as pool:
        for start in range(0, len(all_cases), at_once):
            group = all_cases[start : start + at_once]
            jobs = [
                [pool.submit(_first_slots, case, replicas, hardware) for hardware in pair]
                for case in group
            ]
            concurrent.futures.wait(itertools.chain(*jobs))
            for case, both in zip(group, jobs, strict=True):
                simulations, (first, second) = zip(*(job.result() for job in both), strict=True)
                yield Comparison(
                    case,
                    not differences(first, second, has_floats=False),
                    differences(first, second, catalog.has_floats(case.scheduler.scheduler)),
                    list(map(_slot_seconds, simulations)),
                )
