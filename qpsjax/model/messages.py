"""The messages that wait in each VOQ: one entry each, however many packets it has."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from qpsjax.lowering.hints import only_if, repeat_while
from qpsjax.model import fifo as fifos
from qpsjax.model.fifo import Fifo, at_cells
from qpsjax.model.matchings import any_port
from qpsjax.model.packets import IN_RANGE, Arrivals, Carry, one_each, voq_index


class Batch(NamedTuple):
    """At most one new message for each input, or for each of `inputs`."""

    outputs: Array  # -1 for none
    sizes: Array  # 0 for none
    numbers: Array  # which rise at each input
    inputs: Array | None = None

    def added_to_voqs(self, queues: Array) -> Array:
        """(N, N) `queues` with these messages' packets."""
        voqs = fifos.voqs_of(self.outputs, self.inputs, len(queues))
        return queues.ravel().at[voqs].add(self.sizes, **IN_RANGE).reshape(queues.shape)

    def added_to_inputs(self, totals: Array, values: Array) -> Array:
        """(N,) `totals` with a value for each message."""
        if self.inputs is None:
            return totals + values
        return totals.at[self.inputs].add(values, **IN_RANGE)


Receive = Callable[[Carry, Batch], Carry]


class Fold(Protocol):
    """Calls `receive` with a slot's batches, in order, and perhaps with empty ones."""

    def __call__(self, receive: Receive[Carry], carry: Carry) -> Carry: ...


class Entry(NamedTuple):
    """One waiting message."""

    start: Array
    size: Array
    left: Array  # packets
    number: Array


class Waiting(NamedTuple):
    """The messages in a switch."""

    lists: Fifo  # of entries; a VOQ sends from its first
    counts: Array  # (N,) messages at each input
    log: Array | None  # of a trace: the completion times by number, or 0


class Finished(NamedTuple):
    """(N,) arrays of the messages whose last packet has crossed, with 0 where there is none."""

    sizes: Array
    completions: Array


def as_packets(fold: Fold, ports: int) -> Arrivals:
    """A slot's messages as a matrix of packets, which XLA drops if it is not read."""
    none = jnp.zeros((ports, ports), jnp.int32)
    return Arrivals(matrix=fold(lambda now, new: new.added_to_voqs(now), none))


def none_waiting(ports: int, logged: int = 0) -> Waiting:
    """The messages of an empty switch, with a log for so many completion times."""
    lists = fifos.empty(ports)
    log = jnp.zeros(logged, jnp.int32) if logged else None
    return Waiting(
        lists._replace(stamps=Entry(*[lists.stamps] * 4)), jnp.zeros(ports, jnp.int32), log
    )


def _first_longer(lists: Fifo, new: Batch, most: Array) -> Array:
    """The cell of each VOQ's first message with more packets left, or else its blank."""
    voqs = fifos.voqs_of(new.outputs, new.inputs, len(lists.free))
    blanks = at_cells(lists.tails, voqs)

    def goes_on(cells: Array) -> Array:
        is_shorter = at_cells(lists.stamps.left, cells) <= new.sizes
        return (new.outputs >= 0) & (cells != blanks) & is_shorter

    def walk(now: tuple[Array, Array]) -> tuple[Array, Array]:
        steps, cells = now
        return steps + 1, jnp.where(goes_on(cells), fifos.after(lists, cells), cells)

    # Lists that have outgrown their cells may have no end. Those slots are run again.
    start = jnp.int32(0), at_cells(lists.heads, voqs)
    return repeat_while(lambda now: (now[0] < most) & goes_on(now[1]).any(), walk, start)[1]


def join(waiting: Waiting, new: Batch, slot: Array, shortest_first: bool) -> Waiting:
    """The waiting messages with new ones: last in their VOQs, or before any that is longer."""
    entry, lists = Entry(slot, new.sizes, new.sizes, new.numbers), waiting.lists
    if shortest_first:
        counts = waiting.counts if new.inputs is None else at_cells(waiting.counts, new.inputs)
        place = _first_longer(lists, new, counts.max())
        lists = fifos.insert(lists, new.outputs, entry, place, new.inputs)
    else:
        lists = fifos.push(lists, new.outputs, entry, new.inputs)
    counts = new.added_to_inputs(waiting.counts, one_each(new.outputs))
    return waiting._replace(lists=lists, counts=counts)


def send(waiting: Waiting, outputs: Array, leaves: Array) -> tuple[Waiting, Array, Finished]:
    """A packet of each matched VOQ, to leave the switch in slot `leaves`. Also gives its delay."""
    lists, sent = waiting.lists, one_each(outputs)
    cells = at_cells(lists.heads, voq_index(outputs))
    left = at_cells(lists.stamps.left, cells) - sent
    entries = lists.stamps._replace(left=fifos.written(lists.stamps.left, cells, left))
    ended = jnp.where(left == 0, outputs, -1)

    def finish(now: tuple[Waiting, Finished]) -> tuple[Waiting, Finished]:
        lists, counts, log = now[0]
        lists, entry = fifos.pop(lists, ended)
        times = jnp.where(ended >= 0, leaves - entry.start + 1, 0)
        log = None if log is None else log.at[entry.number].add(times, **IN_RANGE)
        finished = Finished(jnp.where(ended >= 0, entry.size, 0), times)
        return Waiting(lists, counts - one_each(ended), log), finished

    unfinished = waiting._replace(lists=lists._replace(stamps=entries)), Finished(*[0 * sent] * 2)
    waiting, finished = only_if(any_port(ended), finish, unfinished)
    return waiting, sent * (leaves - at_cells(entries.start, cells)), finished
