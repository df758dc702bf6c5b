"""Runs one switch, and brings its queues back every so many slots."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qpsjax import limits
from qpsjax.engine import sizing
from qpsjax.engine.chunks import OUT_OF_MEMORY, overflow_of
from qpsjax.engine.devices import TooLarge, to_every_host
from qpsjax.engine.guard import Guard
from qpsjax.engine.meter import Report, Transition
from qpsjax.engine.simulation import Simulation
from qpsjax.engine.slots import ProgramSpec, Replica
from qpsjax.errors import QpsjaxError
from qpsjax.model.arrivals import Table
from qpsjax.model.state import SwitchState, packets_at_ports

# In one call: short enough to answer Ctrl-C, and small beside any memory.
_MOST_PORT_SLOTS, _MOST_CELLS, _MOST_FRAMES = 2**22, 2**22, 1024


class Frame(NamedTuple):
    """One switch at the end of a slot."""

    slots: Array | np.ndarray  # that have run
    backlog: Array | np.ndarray
    queues: Array | np.ndarray
    outputs: Array | np.ndarray
    configuration: Array | np.ndarray | None  # these two of an optical switch
    is_dark: Array | np.ndarray | None


class _Running(NamedTuple):
    state: SwitchState
    outputs: Array
    guard: Any  # that meter's tally


def frames(
    spec: ProgramSpec, plan: Array, table: Table, replicas: Replica
) -> tuple[Replica, Frame, Report]:
    """The program that records one replica on each device, with room for `spec.stride` frames."""
    switch, (count, every) = spec.switch, plan

    def one_slot(_: Array, now: _Running) -> _Running:
        step = Transition.of(switch, table, now.state)
        return _Running(step.after, step.slot.outputs, Guard().update(now.guard, step))

    def frame_of(now: _Running) -> Frame:
        waiting = packets_at_ports(now.state)
        backlog, circuit = waiting.astype(jnp.uint32).sum(dtype=jnp.uint32), now.state.circuit
        held = (circuit.outputs, circuit.is_dark) if circuit else (None, None)
        return Frame(now.state.slot, backlog, now.state.queues, now.outputs, *held)

    def one_frame(index: Array, done: tuple[_Running, Frame]) -> tuple[_Running, Frame]:
        now = lax.fori_loop(0, every, one_slot, done[0])
        return now, jax.tree.map(
            lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, index, 0),
            done[1],
            frame_of(now),
        )

    state = jax.tree.map(lambda leaf: leaf[0], replicas.switch)
    outputs = jnp.zeros_like(jax.eval_shape(switch.step, table, state)[1].outputs)
    start = _Running(state, outputs, Guard().start(switch, state, None))
    blank = jax.tree.map(lambda a: jnp.zeros((spec.stride, *a.shape), a.dtype), frame_of(start))
    end, film = lax.fori_loop(0, count, one_frame, (start, blank))
    report = Guard().report(end.guard, end.state, None)
    state, film, report = jax.tree.map(lambda leaf: leaf[None], (end.state, film, report))
    return replicas._replace(switch=state), film, report


def _call(simulation: Simulation, room: int, count: int, every: int) -> Frame:
    """Like a chunk, it is run again if it outgrows its buffers."""
    while True:
        try:
            simulation.grow()
            spec, plan = (
                ProgramSpec(simulation.switch, stride=room),
                np.array([count, every], np.int32),
            )
            states, *found = simulation.call(
                frames, spec, plan, simulation.table, simulation.states
            )
        except TooLarge:
            raise QpsjaxError(f"slots: {OUT_OF_MEMORY}; record fewer") from None
        film, report = jax.tree.map(lambda a: to_every_host(a)[0], found)
        if report["peak"] <= simulation.switch.room:
            Guard().accept(report)
            simulation.states = states
            return jax.tree.map(lambda part: part[:count], film)
        simulation.capacity_needed = sizing.capacity_for(report["peak"], simulation.switch)
        if simulation.capacity_needed > limits.MAX_INPUT_BACKLOG:
            raise QpsjaxError(f"slots: {overflow_of(simulation.switch)}; record fewer")


def filmed(simulation: Simulation, slots: int, every: int) -> Iterator[Frame]:
    """The first replica's frames, several at a time. The last one is at `slots` in any case."""
    ports, done = simulation.switch.ports, 0
    room, longest = min(_MOST_CELLS // ports**2, _MOST_FRAMES), _MOST_PORT_SLOTS // ports
    while done < slots:
        length = min(every - done % every, slots - done, longest)
        count = min(room, longest // every, (slots - done) // every) if length == every else 1
        film = _call(simulation, room, count, length)
        done += count * length
        if done % every == 0 or done == slots:
            yield film
