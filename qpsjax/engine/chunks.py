"""Advances simulations by a chunk of slots: one compiled call, within the devices' memory."""

import functools
from collections.abc import Sequence
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from qpsjax import limits
from qpsjax.engine import delay_bins, programs, sizing
from qpsjax.engine.coins import is_deterministic_when_empty
from qpsjax.engine.devices import to_every_host
from qpsjax.engine.memory import TooLarge
from qpsjax.engine.simulation import Simulation
from qpsjax.engine.slots import Replica, Shape
from qpsjax.engine.tally import COUNTS
from qpsjax.engine.totals import Totals, from_reports
from qpsjax.errors import InputError, QpsjaxError
from qpsjax.model.switch import Switch

# An accelerator runs a loop of known length without asking the host whether to go on.
STRIDE = 32
OUT_OF_MEMORY = "the queues outgrew memory"
NO_MATCHING = (
    "scheduler: it gave a schedule that is not a matching (an output used twice or "
    "out of range, or a weight that is NaN or infinite), or its list of packets no longer "
    "matches the queues (in a pool, or in fifo), "
    "so there is no result; qpsjax.check_scheduler can show a case"
)


class OutOfRoom(QpsjaxError):
    """A batch's first simulation cannot go on. Its state is that before the chunk."""


def overflow_of(switch: Switch) -> str:
    if switch.arrivals.messages and switch.fabric.speedup == 1:
        most = limits.most_packets_in_messages(switch.ports)
        return f"a port passed {most:,} waiting packets, or {limits.MAX_INPUT_BACKLOG:,} messages"
    return f"a port passed {limits.MAX_INPUT_BACKLOG:,} waiting packets"


def _count(report: np.ndarray, name: str) -> np.ndarray:
    return report[..., COUNTS.index(name)]


def _points_for(count: int) -> int:
    return 1 << (count - 1).bit_length()  # few sizes, few compilations


def _tile(first: Simulation, points: int) -> int:
    most = first.most_in_lockstep
    return sizing.tile(first.switch, first.table, first.padded, points, first.hardware, most)


class _Attempt(NamedTuple):
    """By simulation. Each counts only if its buffers were large enough."""

    states: list[Replica]
    reports: np.ndarray


def _shape(first: Simulation, points: int, slots: int) -> Shape:
    stride = 1 if first.hardware.is_cpu or slots % STRIDE else STRIDE
    skips = first.switch.arrivals.replays and is_deterministic_when_empty(first.switch, first.table)
    return Shape(first.switch, _tile(first, points), stride, first.bins, first.controlled, skips)


def prepare(first: Simulation, count: int, slots: int) -> list[Future]:
    """Begins to compile what `advance` will need for so many simulations like this one."""
    points = _points_for(count)
    orders = programs.orders(0, 0, np.zeros((points, first.most_pieces), bool))
    arguments = orders, [first.table] * points, [first.layout] * points
    return first.prepare(programs.chunk, _shape(first, points, slots), *arguments)


def _attempt(batch: Sequence[Simulation], slots: int, closes: np.ndarray, taken: int) -> _Attempt:
    first, points, pieces = batch[0], _points_for(len(batch)), closes.shape[1]
    with first.compiling():  # a new capacity is traced here
        needed = first.switch._replace(capacity=first.capacity_needed)
        if not sizing.addressable(needed, first.table, points):
            raise TooLarge
    for simulation in batch:
        simulation.grow(taken)
    shape, filled = _shape(first, points, slots), [*batch, *[first] * (points - len(batch))]
    flags = np.zeros((points, first.most_pieces), bool)
    flags[: len(batch), :pieces] = closes
    states, reports = first.call(
        programs.chunk,
        shape,
        programs.orders(pieces, slots // shape.stride, flags),
        [simulation.table for simulation in filled],
        [simulation.states for simulation in filled],
        taken=taken,
    )
    reports = to_every_host(reports, np.s_[: len(batch), :pieces])[: first.replicas].swapaxes(0, 1)
    if not _count(reports, "all_matchings").all():
        raise InputError(NO_MATCHING)
    return _Attempt(states[: len(batch)], reports)


def _kept(slots: int, simulation: Simulation, states: Replica, report: np.ndarray) -> list[Totals]:
    """The chunk's pieces; or none, and a note of the larger buffers that it needs."""
    switch = simulation.switch
    if (peak := _count(report, "peak").max()) > switch.room:
        simulation.capacity_needed = sizing.capacity_for(peak, switch)
        return []
    if simulation.bins:
        needed = delay_bins.bins_for(_count(report, "max_delay").max())
        if needed > simulation.bins:
            simulation.bins = needed
            return []
    simulation.states = states
    return from_reports(slots, report.swapaxes(0, 1), switch, simulation.bins)


def _make_do_with_less(batch: Sequence[Simulation], waiting: Sequence[Simulation]) -> None:
    first = batch[0]
    if any(other.bytes_on_each_device for other in waiting):
        for other in waiting:
            other.park()
    elif len(batch) > 1:
        for simulation in batch:
            simulation.most_points = _points_for(len(batch)) // 2
    elif first.capacity_needed == first.switch.capacity and (tile := _tile(first, 1)) > 1:
        first.most_in_lockstep = max(tile // 4, 1)
    else:
        raise OutOfRoom(OUT_OF_MEMORY)


def advance(
    batch: Sequence[Simulation],
    slots: int,
    closes: np.ndarray | None = None,
    waiting: Sequence[Simulation] = (),
) -> list[list[Totals]]:
    """Runs simulations of one `kind` together, for equal pieces of `slots`.

    `closes` has a row per simulation and a column per piece, and says whether the piece ends a
    block. By default there is one piece, which does. Those `waiting` share the devices' memory.

    A chunk that overflows a buffer is discarded and run again with a larger one. The random
    numbers depend on the slot number alone, so the result is that of an unbounded buffer. In a
    batch of several, a simulation that has to change its kind gets no pieces this time.
    """
    closes = np.ones((len(batch), 1), bool) if closes is None else closes
    while True:
        if batch[0].capacity_needed > limits.MAX_INPUT_BACKLOG:
            raise OutOfRoom(overflow_of(batch[0].switch))
        taken = sum(other.bytes_on_each_device for other in waiting)
        try:
            states, reports = _attempt(batch, slots, closes, taken)
            pieces = list(map(functools.partial(_kept, slots), batch, states, reports))
            del states  # frees the void ones before the next attempt
        except TooLarge:
            pieces = [[] for _ in batch]
            _make_do_with_less(batch, waiting)
        if len(batch) > 1 or pieces[0]:
            return pieces
