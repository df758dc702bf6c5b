"""The messages of a trace. Each input reads on through its own, which lie side by side."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax import limits
from qpsjax.lowering.hints import repeat_while
from qpsjax.model.arrivals.base import ArrivalModel, Generated, MessageKind, Table
from qpsjax.model.messages import Batch, Receive, as_packets
from qpsjax.model.packets import IN_RANGE, Carry
from qpsjax.model.trace import Trace
from qpsjax.model.traffic import Traffic

# Up to the second, tables double in length. Beyond it they waste at most a quarter.
_FEWEST_ENTRIES, _COARSE_ENTRIES = 2**8, 2**18
_OF_A_MESSAGE = ("inputs", "outputs", "sizes", "places")


class Cursors(NamedTuple):
    """How far each input has read in the trace."""

    places: Array  # (N,) of each input's next message
    waits: Array  # (N,) the slots before it starts


def _entries(trace: Trace) -> int:
    """The length of its tables, rounded up so that traces of about one size share a program."""
    needed = max(len(trace.starts) + trace.ports, _FEWEST_ENTRIES)
    step = 2 ** (needed - 1).bit_length() // (1 if needed <= _COARSE_ENTRIES else 8)
    return needed + -needed % step


def _tabulate(traffic: Traffic) -> Table:
    """The trace's tables. The gap after an input's messages holds one that never starts."""
    trace = traffic.trace
    assert trace is not None

    def listed(values: np.ndarray, in_gaps: int) -> np.ndarray:
        column = np.full(_entries(trace), in_gaps, np.int32)
        column[trace.places] = values
        return column

    starts, is_gap = listed(trace.starts, limits.MAX_SLOTS), listed(0 * trace.inputs, 1)
    ends_a_slot = np.flatnonzero(np.diff(starts, append=0) | is_gap)
    later = np.minimum(
        np.repeat(ends_a_slot + 1, np.diff(ends_a_slot, prepend=-1)), len(starts) - 1
    )
    padding = 0, len(starts) - len(trace.starts)
    in_order_of_joining = {
        name: np.pad(getattr(trace, name).astype(np.int32), padding) for name in _OF_A_MESSAGE
    }
    return (
        in_order_of_joining
        | {
            "starts": starts,
            "later": later.astype(np.int32),  # the input's first message of a later slot
            "firsts": np.append(0, np.flatnonzero(is_gap)[: trace.ports - 1] + 1).astype(np.int32),
        }
    )


def _of(table: Table, name: str, places: Array) -> Array:
    return jnp.asarray(table[name]).at[places].get(**IN_RANGE)


def _init(table: Table, key: Array) -> Cursors:
    return Cursors(jnp.asarray(table["firsts"]), _of(table, "starts", table["firsts"]))


def _step(table: Table, now: Cursors, key: Array, slot: Array) -> Generated:
    ends = jnp.where(now.waits == 0, _of(table, "later", now.places), now.places)
    waits = now.waits + (_of(table, "starts", ends) - _of(table, "starts", now.places)) - 1

    def fold(receive: Receive[Carry], carry: Carry) -> Carry:
        # One message at a time: a batch for all inputs would cost N for each of a hot input's.
        def next_message(so_far: tuple[Array, Carry]) -> tuple[Array, Carry]:
            index, carry = so_far
            inputs, outputs, sizes, places = (
                _of(table, name, jnp.minimum(index, len(table["sizes"]) - 1)[None])
                for name in _OF_A_MESSAGE
            )
            is_due = index < stop
            new = Batch(jnp.where(is_due, outputs, -1), jnp.where(is_due, sizes, 0), places, inputs)
            return index + is_due, receive(carry, new)

        start, stop = ((at - table["firsts"]).sum(dtype=jnp.int32) for at in (now.places, ends))
        return repeat_while(lambda so_far: so_far[0] < stop, next_message, (start, carry))[1]

    has_begun = (ends != table["firsts"]).any()
    has_more = (_of(table, "starts", now.places) < limits.MAX_SLOTS).any()
    packets = as_packets(fold, len(ends))
    return Generated(Cursors(ends, waits), packets, None, fold, is_under_way=has_begun & has_more)


def model(traffic: Traffic) -> ArrivalModel:
    """The replay of the traffic's trace."""
    assert traffic.trace is not None
    kind = MessageKind(_entries(traffic.trace), are_replayed=True)
    return ArrivalModel(_tabulate, _init, _step, dense=True, messages=kind)
