"""Times one case in a process of its own, so that its cores and peak memory are its own."""

import concurrent.futures
import multiprocessing
import os
import resource
import statistics
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from qpsjax.engine.chunks import STRIDE, advance
from qpsjax.engine.devices import find_hardware
from qpsjax.settings.declared import SweepSettings
from qpsjax.sweeps import planning

LOAD = 0.75
_REPEATS = 5
_SECONDS_EACH = 0.3
_TURNS, _SLOTS_IN_A_TURN = 101, 2**14
Found = TypeVar("Found")


class Case(NamedTuple):
    """What to time, and on what."""

    scheduler: str = "qps-3"
    ports: int = 64
    replicas: int = 32
    arrivals: str = "bernoulli"
    burst: int | None = None
    tails: bool = False
    controlled: bool = False
    cores: int = 1
    platform: str = "cpu"


class Timing(NamedTuple):
    """What a case cost."""

    microseconds: float  # of wall time per switch-slot; the best of several repeats
    peak_mebibytes: int  # of the whole process
    device: str


def _timer(case: Case) -> Callable[[int], float]:
    """A function that runs the case for so many more slots, and gives the seconds."""
    settings: SweepSettings = SweepSettings(
        scheduler=case.scheduler,
        load=LOAD,
        ports=case.ports,
        arrivals=case.arrivals,
        burst=case.burst,
        tails=case.tails,
    )
    (point,) = planning.plan(settings).points
    batch = [point.simulation(find_hardware(case.platform), case.replicas, case.controlled)]

    def seconds_for(slots: int) -> float:
        compiling, began = batch[0].compile_seconds, time.perf_counter()
        advance(batch, slots)
        return time.perf_counter() - began - (batch[0].compile_seconds - compiling)

    return seconds_for


def _measure(case: Case) -> Timing:
    seconds_for, slots = _timer(case), STRIDE
    # Finding the length also takes the switches past their empty start.
    while seconds_for(slots) < _SECONDS_EACH / 2:
        slots *= 2
    best = min(seconds_for(slots) for _ in range(_REPEATS))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    return Timing(1e6 * best / slots / case.replicas, peak, find_hardware(case.platform).name)


def _ratio(first: Case, second: Case) -> float:
    one, other = _timer(first), _timer(second)
    return statistics.median(one(_SLOTS_IN_A_TURN) / other(_SLOTS_IN_A_TURN) for _ in range(_TURNS))


def _in_a_new_process(function: Callable[..., Found], *cases: Case) -> Found:
    # A child inherits the affinity, so JAX never sees the other cores.
    every = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(every)[: cases[0].cores])
    try:
        with concurrent.futures.ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn")
        ) as pool:
            return pool.submit(function, *cases).result()
    finally:
        os.sched_setaffinity(0, every)


def measure(case: Case) -> Timing:
    """The cost of a case."""
    return _in_a_new_process(_measure, case)


def ratio(first: Case, second: Case) -> float:
    """The time of one case over that of another: the median of turns that alternate."""
    return _in_a_new_process(_ratio, first, second)
