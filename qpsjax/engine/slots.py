"""What one device computes in a chunk: `vmap` over a tile's replicas, and loops over slots."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from qpsjax.engine import idling
from qpsjax.engine.guard import meters_of
from qpsjax.engine.meter import Report, Transition, pack
from qpsjax.model.arrivals import Table
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch

Function = TypeVar("Function", bound=Callable[..., object])
_Running = tuple[SwitchState, list[Any]]  # with each meter's tally


class Replica(NamedTuple):
    """One switch between chunks, with what each of its meters remembers."""

    switch: SwitchState
    memories: list[Any]

    @staticmethod
    def of(switch: Switch, state: SwitchState) -> "Replica":
        """The replica at the start of a run."""
        return Replica(state, [meter.init(switch, state) for meter in meters_of(switch)])


class ProgramSpec(NamedTuple):
    """Everything about a program that is fixed at compile time, besides array shapes."""

    switch: Switch
    tile: int = 1  # replicas in lockstep; a device takes its tiles one after another
    stride: int = 1  # slots per scan; the number of scans is traced, so any length shares a program
    report_words: int = 0
    skips_idle_slots: bool = False


class Length(NamedTuple):
    """The length of a chunk."""

    segments: Array  # each with a report of its own
    strides: Array  # in each segment


class Work(NamedTuple):
    """What sets one point apart in a chunk."""

    table: Table
    ends_block: Array  # (most segments,) whether each segment does


class Done(NamedTuple):
    """The replicas after some segments, and those segments' reports."""

    replicas: Replica
    reports: Array  # (replicas, most segments, words)


def slots_per_turn(switch: Switch) -> int:
    """The slots that an accelerator unrolls, so that neighbours share a third of their kernels.

    Only the packet sampler makes a slot short. Others would gain little, and compile for long.
    """
    has_sampler = switch.lists_packets and switch.arrivals.one_per_input
    return 4 if has_sampler and switch.fabric.speedup == 1 and not switch.fabric.is_optical else 1


def _run_tile(spec: ProgramSpec, length: Length, work: Work, replicas: Replica) -> Done:
    switch, meters = spec.switch, meters_of(spec.switch)

    def lockstep(function: Function) -> Function:
        """A tile of one has no batch axis."""
        return jax.vmap(function) if spec.tile > 1 else function

    def one_slot(states: SwitchState, tallies: list[Any]) -> _Running:
        clock = states.slot.reshape(-1)[0]

        @lockstep
        def each(state: SwitchState, tallies: list[Any]) -> _Running:
            step = Transition.of(switch, work.table, state, clock)
            return step.after, [
                meter.update(t, step) for meter, t in zip(meters, tallies, strict=True)
            ]

        return each(states, tallies)

    def one_stride(states: SwitchState, tallies: list[Any]) -> _Running:
        if spec.stride == 1:
            return one_slot(states, tallies)
        unroll = slots_per_turn(switch)

        def next_slot(now: _Running, _: None) -> tuple[_Running, None]:
            states, tallies = one_slot(*now)
            for index, meter in enumerate(meters):
                if unroll > 1 and meter.reads_queues:
                    # Or XLA would copy the queues of each slot, to read them all in one kernel.
                    tallies[index] = lax.optimization_barrier(tallies[index])
            return (states, tallies), None

        return lax.scan(next_slot, (states, tallies), None, spec.stride, unroll=unroll)[0]

    def all_strides(start: _Running) -> _Running:
        if spec.skips_idle_slots:
            return idling.run_strides(switch, spec.stride, length.strides, one_stride, start)
        return lax.fori_loop(0, length.strides, lambda _, carry: one_stride(*carry), start)

    @lockstep
    def begin(replica: Replica) -> _Running:
        pairs = zip(meters, replica.memories, strict=True)
        return replica.switch, [meter.start(switch, replica.switch, kept) for meter, kept in pairs]

    def one_segment(index: Array, done: Done) -> Done:
        @lockstep
        def end(state: SwitchState, tallies: list[Any], done: Done) -> Done:
            memories: list[Any] = []
            report: Report = {}
            for meter, memory, tally in zip(meters, done.replicas.memories, tallies, strict=True):
                memories.append(meter.remember(memory, tally, state, work.ends_block[index]))
                report |= meter.report(tally, state, memories[-1])
            reports = lax.dynamic_update_index_in_dim(done.reports, pack(report), index, 0)
            return Done(Replica(state, memories), reports)

        return end(*all_strides(begin(done.replicas)), done)

    @lockstep
    def nothing_done(replica: Replica) -> Done:
        return Done(replica, jnp.zeros((len(work.ends_block), spec.report_words), jnp.int32))

    return lax.fori_loop(0, length.segments, one_segment, nothing_done(replicas))


def run_device(spec: ProgramSpec, length: Length, work: Work, replicas: Replica) -> Done:
    """A chunk of one point, for the replicas on one device."""
    run_tile = functools.partial(_run_tile, spec, length, work)
    count = len(replicas.switch.slot)
    axes = tuple(size for size in (count // spec.tile, spec.tile) if size > 1)
    tiled = jax.tree.map(lambda leaf: leaf.reshape(axes + leaf.shape[1:]), replicas)
    done = lax.map(run_tile, tiled) if count > spec.tile else run_tile(tiled)
    return jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[len(axes) :]), done)
