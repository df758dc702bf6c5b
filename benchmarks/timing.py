"""Times one case in a process of its own, so that its cores and peak memory are its own."""

import concurrent.futures
import multiprocessing
import os
import resource
import time
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qpsjax.engine.chunks import STRIDE, advance
from qpsjax.engine.devices import find_hardware
from qpsjax.engine.simulation import Simulation
from qpsjax.model.schedulers.accept import Bids, accept, nothing_matched
from qpsjax.model.schedulers.base import lengths_of
from qpsjax.settings.declared import SweepSettings
from qpsjax.sweeps import planning

LOAD = 0.75
LITERAL = "random.categorical"
_REPEATS = 5
_SECONDS_EACH = 0.3


class Case(NamedTuple):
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
    microseconds: float  # of wall time per switch-slot; the best of several repeats
    peak_mebibytes: int  # of the whole process
    device: str


def literal_qps3(key: Array, queues: Array) -> Array:
    """QPS-3 with each proposal drawn by `random.categorical` from the whole matrix."""
    now = nothing_matched(len(queues))
    for draw, tie in jax.random.split(key, (3, 2)):
        drawn = jax.random.categorical(draw, jnp.log(queues.astype(jnp.float32)))
        proposals = jnp.where(queues.any(axis=1), drawn, -1)
        ranks = jax.random.bits(tie, proposals.shape) >> 11 << 10 | jnp.arange(
            len(queues), dtype="uint32"
        )
        now = accept(now, Bids(proposals, ranks, lengths_of(queues, proposals)))
    return now.partners


def _measure(case: Case) -> Timing:
    settings: SweepSettings = SweepSettings(
        scheduler=literal_qps3 if case.scheduler == LITERAL else case.scheduler,
        load=LOAD,
        ports=case.ports,
        arrivals=case.arrivals,
        burst=case.burst,
        tails=case.tails,
    )
    (point,) = planning.plan(settings).points
    hardware = find_hardware(case.platform)
    batch = [Simulation(point.switch, point.traffic, case.replicas, 0, hardware, case.controlled)]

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
    every = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(every)[: case.cores])
    try:
        with concurrent.futures.ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn")
        ) as pool:
            return pool.submit(_measure, case).result()
    finally:
        os.sched_setaffinity(0, every)
