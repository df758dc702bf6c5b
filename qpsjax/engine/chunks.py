"""Advances simulations by a chunk of slots: one compiled call, within the devices' memory."""

import functools
from collections.abc import Sequence
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from qpsjax import limits
from qpsjax.engine import programs, sizing
from qpsjax.engine.devices import TooLarge, to_every_host
from qpsjax.engine.guard import meters_of
from qpsjax.engine.introspection import report_shapes, skips_idle_slots
from qpsjax.engine.meter import Sums, unpack
from qpsjax.engine.simulation import Simulation
from qpsjax.engine.slots import ProgramSpec, Replica
from qpsjax.engine.totals import Totals
from qpsjax.errors import QpsjaxError
from qpsjax.model.switch import Switch

# An accelerator runs a loop of known length without asking the host whether to go on.
STRIDE = 32
OUT_OF_MEMORY = "the queues outgrew memory"


class OutOfRoom(QpsjaxError):
    """A batch's first simulation cannot go on. Its state is that before the chunk."""


def overflow_of(switch: Switch) -> str:
    """The limit that this switch has passed, in words."""
    if switch.arrivals.messages and switch.fabric.speedup == 1:
        most = limits.most_packets_in_messages(switch.ports)
        return f"a port passed {most:,} waiting packets, or {limits.MAX_INPUT_BACKLOG:,} messages"
    return f"a port passed {limits.MAX_INPUT_BACKLOG:,} waiting packets"


def _points_for(count: int) -> int:
    return 1 << (count - 1).bit_length()  # few sizes, few compilations


def _tile(first: Simulation, points: int) -> int:
    most = first.most_in_lockstep
    return sizing.tile(first.switch, first.table, first.padded, points, first.hardware, most)


class _Attempt(NamedTuple):
    """A chunk's outcome by simulation. Each counts only if its buffers were large enough."""

    states: list[Replica]
    reports: np.ndarray


def _spec(first: Simulation, points: int, slots: int) -> ProgramSpec:
    switch, table = first.switch, first.table
    stride = 1 if first.hardware.is_cpu or slots % STRIDE else STRIDE
    words = sizing.report_words(switch, table)
    return ProgramSpec(switch, _tile(first, points), stride, words, skips_idle_slots(switch, table))


def prepare(first: Simulation, count: int, slots: int) -> list[Future]:
    """Begins to compile what `advance` will need for so many simulations like this one."""
    points = _points_for(count)
    plan = programs.chunk_plan(0, 0, np.zeros((points, first.most_segments), bool))
    arguments = plan, [first.table] * points, [first.layout] * points
    return first.prepare(programs.chunk, _spec(first, points, slots), *arguments)


def _attempt(batch: Sequence[Simulation], slots: int, ends: np.ndarray, taken: int) -> _Attempt:
    first, points, segments = batch[0], _points_for(len(batch)), ends.shape[1]
    with first.compiling():  # a new capacity is traced here
        needed = first.switch._replace(capacity=first.capacity_needed)
        if not sizing.addressable(needed, first.table, points):
            raise TooLarge
    for simulation in batch:
        simulation.grow(taken)
    with first.compiling():
        spec = _spec(first, points, slots)
    filled, flags = [*batch, *[first] * (points - len(batch))], (points, first.most_segments)
    ends_block = np.zeros(flags, bool)
    ends_block[: len(batch), :segments] = ends
    states, reports = first.call(
        programs.chunk,
        spec,
        programs.chunk_plan(segments, slots // spec.stride, ends_block),
        [simulation.table for simulation in filled],
        [simulation.states for simulation in filled],
        taken=taken,
    )
    reports = to_every_host(reports, np.s_[: len(batch), :segments])[: first.replicas]
    return _Attempt(states[: len(batch)], reports.transpose(1, 2, 0, 3))


def _kept(slots: int, simulation: Simulation, states: Replica, words: np.ndarray) -> list[Totals]:
    """The totals of the chunk's segments; or none, if the simulation must first be given room."""
    switch, meters = simulation.switch, meters_of(simulation.switch)
    shapes = report_shapes(switch, simulation.table)
    found = unpack(words, {name: like for report in shapes for name, like in report.items()})
    if (peak := found["peak"].max()) > switch.room:
        simulation.capacity_needed = sizing.capacity_for(peak, switch)
        return []
    meters[0].accept(found)  # only now, as slots that lacked room may seem invalid
    accepted = tuple(m.accept(found) if simulation.is_measured else m for m in switch.meters)
    if accepted != switch.meters:
        simulation.switch = switch._replace(meters=accepted)
        return []
    simulation.states, segments = states, []
    for index in range(len(words)):
        sums: Sums = {}
        for meter, report in zip(meters, shapes, strict=True):
            sums |= meter.sums(slots, {name: found[name][index] for name in report})
        segments.append(Totals(slots, sums, simulation.merges))
    return segments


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
    ends_block: np.ndarray | None = None,
    waiting: Sequence[Simulation] = (),
) -> list[list[Totals]]:
    """Runs simulations of one `kind` together, for equal segments of `slots`.

    `ends_block` has a row per simulation and a column per segment. By default there is one
    segment, which ends a block. The simulations that are `waiting` share the devices' memory.

    A chunk that overflows a buffer is discarded and run again with a larger one. The random
    numbers depend on the slot number alone, so the result is that of an unbounded buffer. In a
    batch of several, a simulation that has to change its kind gets no segments this time.
    """
    ends_block = np.ones((len(batch), 1), bool) if ends_block is None else ends_block
    while True:
        if batch[0].capacity_needed > limits.MAX_INPUT_BACKLOG:
            raise OutOfRoom(overflow_of(batch[0].switch))
        taken = sum(other.bytes_on_each_device for other in waiting)
        try:
            states, reports = _attempt(batch, slots, ends_block, taken)
            segments = list(map(functools.partial(_kept, slots), batch, states, reports))
            del states  # frees the void ones before the next attempt
        except TooLarge:
            segments = [[] for _ in batch]
            _make_do_with_less(batch, waiting)
        if len(batch) > 1 or segments[0]:
            return segments
