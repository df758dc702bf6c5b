"""Times one case in a process of its own, so that its cores and peak memory are its own."""

import concurrent.futures
import multiprocessing
import os
import resource
import time
from typing import NamedTuple

from qpsjax.engine.chunks import STRIDE, advance
from qpsjax.engine.devices import find_hardware
from qpsjax.settings.declared import SweepSettings
from qpsjax.sweeps import planning

LOAD = 0.75
_REPEATS = 5
_SECONDS_EACH = 0.3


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


def _measure(case: Case) -> Timing:
    settings: SweepSettings = SweepSettings(
        scheduler=case.scheduler,
        load=LOAD,
        ports=case.ports,
        arrivals=case.arrivals,
        burst=case.burst,
        tails=case.tails,
    )
    (point,) = planning.plan(settings).points
    hardware = find_hardware(case.platform)
    batch = [point.simulation(hardware, case.replicas, case.controlled)]

    def seconds_for(slots: int) -> float:
        compiling, began = batch[0].compile_seconds, time.perf_counter()
        advance(batch, slots)
        return time.perf_counter() - began - (batch[0].compile_seconds - compiling)

    # Finding the length also takes the switches past their empty start.
    slots = STRIDE
    while seconds_for(slots) < _SECONDS_EACH / 2:
        slots *= 2
    best = min(seconds_for(slots) for _ in range(_REPEATS))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    return Timing(1e6 * best / slots / case.replicas, peak, hardware.name)


def measure(case: Case) -> Timing:
    # A child inherits the affinity, so JAX never sees the other cores.
    """The cost of a case, from a new process."""
    every = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(every)[: case.cores])
    try:
        with concurrent.futures.ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn")
        ) as pool:
            return pool.submit(_measure, case).result()
    finally:
        os.sched_setaffinity(0, every)
