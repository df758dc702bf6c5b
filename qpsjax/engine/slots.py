"""What one device computes in a chunk: `vmap` over a tile's replicas, and loops over slots."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
from jax import Array, lax

from qpsjax.engine import idling, stalls, stays
from qpsjax.engine import tally as tallies
from qpsjax.engine.stays import Stays
from qpsjax.engine.tally import Tally
from qpsjax.model.arrivals import Table
from qpsjax.model.switch import Switch, SwitchState

Function = TypeVar("Function", bound=Callable[..., object])


class Replica(NamedTuple):
    switch: SwitchState
    watch: stalls.Watch
    stays: Stays | None

    @staticmethod
    def of(switch: Switch, empty: SwitchState) -> "Replica":
        """An empty switch, of which nothing has been seen yet."""
        return Replica(empty, stalls.empty(switch.ports), stays.empty(switch, empty))


class Shape(NamedTuple):
    """Everything about a program that is fixed at compile time, besides array shapes."""

    switch: Switch
    tile: int = 1  # replicas in lockstep; a device takes its tiles one after another
    stride: int = 1  # slots per scan; the number of scans is traced, so any length shares a program
    bins: int = 0  # of the delay histogram; 0 without tails
    controlled: bool = False
    skips: bool = False  # the empty stretches of a trace


class Length(NamedTuple):
    pieces: Array  # each with a report of its own
    strides: Array  # in each piece


class Work(NamedTuple):
    """What sets one point apart in a chunk."""

    table: Table
    closes: Array  # (most pieces,) whether each piece ends a block


class Done(NamedTuple):
    replicas: Replica
    reports: Array  # (replicas, most pieces, words)


class _Notes(NamedTuple):
    served: Array
    stays: Stays | None
    tally: Tally


_Running = tuple[SwitchState, _Notes]


def slots_per_turn(switch: Switch) -> int:
    """On an accelerator, short slots are unrolled: neighbours then share a third of their kernels.

    Only the packet sampler makes a slot short. Others would gain little, and compile for long.
    """
    has_sampler = switch.lists_packets and switch.arrivals.one_per_input
    return 4 if has_sampler and switch.fabric.speedup == 1 and not switch.fabric.is_optical else 1


def _run_tile(shape: Shape, length: Length, work: Work, replicas: Replica) -> Done:
    switch = shape.switch

    def lockstep(function: Function) -> Function:
        """A tile of one has no batch axis."""
        return jax.vmap(function) if shape.tile > 1 else function

    def one_slot(states: SwitchState, notes: _Notes) -> _Running:
        clock = states.slot.reshape(-1)[0]

        @lockstep
        def each(state: SwitchState, notes: _Notes) -> _Running:
            drawn = switch.draw(work.table, state)
            after, slot = switch.serve(state, drawn, clock)
            tally = tallies.add(notes.tally, state, drawn, after, slot)
            stayed = notes.stays and stays.note(notes.stays, after, slot.outputs)
            return after, _Notes(stalls.note(notes.served, slot.outputs), stayed, tally)

        return each(states, notes)

    def one_stride(states: SwitchState, notes: _Notes) -> _Running:
        if shape.stride == 1:
            return one_slot(states, notes)
        start, unroll = (states, notes), slots_per_turn(switch)
        return lax.scan(
            lambda now, _: (one_slot(*now), None), start, None, shape.stride, unroll=unroll
        )[0]

    def all_strides(start: _Running) -> _Running:
        if shape.skips:
            return idling.run_strides(switch, shape.stride, length.strides, one_stride, start)
        return lax.fori_loop(0, length.strides, lambda _, now: one_stride(*now), start)

    @lockstep
    def begin(replica: Replica) -> _Running:
        tally = tallies.empty(switch, replica.switch, shape.bins, shape.controlled)
        return replica.switch, _Notes(replica.watch.served, replica.stays, tally)

    def one_piece(index: Array, done: Done) -> Done:
        @lockstep
        def end(state: SwitchState, notes: _Notes, done: Done) -> Done:
            watch = done.replicas.watch._replace(served=notes.served)
            watch = stalls.close_block(watch, state, work.closes[index])
            report = tallies.report(notes.tally, state, watch, notes.stays)
            reports = lax.dynamic_update_index_in_dim(done.reports, report, index, 0)
            return Done(Replica(state, watch, notes.stays), reports)

        return end(*all_strides(begin(done.replicas)), done)

    @lockstep
    def nothing_done(replica: Replica) -> Done:
        pieces = len(work.closes)
        return Done(replica, tallies.blank_reports(pieces, switch, shape.bins, shape.controlled))

    return lax.fori_loop(0, length.pieces, one_piece, nothing_done(replicas))


def run_device(shape: Shape, length: Length, work: Work, replicas: Replica) -> Done:
    run_tile = functools.partial(_run_tile, shape, length, work)
    count = len(replicas.switch.slot)
    axes = tuple(size for size in (count // shape.tile, shape.tile) if size > 1)
    tiled = jax.tree.map(lambda leaf: leaf.reshape(axes + leaf.shape[1:]), replicas)
    done = lax.map(run_tile, tiled) if count > shape.tile else run_tile(tiled)
    return jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[len(axes) :]), done)
