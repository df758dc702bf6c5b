"""Control variates: sums that measure a run's luck, and whose mean is exactly 0.

A slot's *surprise* is its arrivals less their expectation given the past. Times anything known
before the slot it has mean 0, under any scheduler. `estimation/regression.py` puts the sums to use.
All of it is integer arithmetic, so nothing depends on chunks, tiles or devices.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from qpsjax.engine import wide
from qpsjax.engine.wide import WideSum
from qpsjax.model.arrivals.base import Drawn, Rounding
from qpsjax.model.switch import Slot, Switch, SwitchState

COUNT = 6
UNIT_BITS = 8  # a surprise is counted in 256ths of a packet


class Controls(NamedTuple):
    waiting: Array  # (N,) the backlog by output
    last: tuple[Array, Array] | None  # the last slot's packets by input and output, if they matter
    sums: tuple[WideSum, ...]


def empty(switch: Switch, state: SwitchState) -> Controls:
    last = switch.arrivals.last and switch.arrivals.last(state.source)
    return Controls(
        lax.reduce_sum(state.queues, (0,)) + (0 if state.at_outputs is None else state.at_outputs),
        (last.per_input, last.per_output) if last else None,
        (WideSum.zeros(switch.ports),) * COUNT,
    )


def _rounding(state: SwitchState) -> Rounding:
    """Adds a uniform fraction and rounds down, which keeps the mean.

    The fraction starts at random and moves by the golden ratio, so the errors of one slot are
    undone in the next few.
    """
    start = jax.random.key_data(state.arrival_key)[0]
    ports = lax.iota(jnp.uint32, len(state.backlog))
    turn = start + state.slot.astype(jnp.uint32) * jnp.uint32(0x9E3779B9)
    fraction = (turn + ports * jnp.uint32(0x6A09E667)) >> (UNIT_BITS + 1)
    return lambda thresholds: ((thresholds + fraction) >> (31 - UNIT_BITS)).astype(jnp.int32)


def _pairs(counts: Array) -> Array:
    return counts * (counts - 1) << (UNIT_BITS - 1)


def add(controls: Controls, before: SwitchState, drawn: Drawn, slot: Slot) -> Controls:
    assert drawn.expected is not None
    expected = drawn.expected(_rounding(before))
    by_input, by_output = drawn.arrivals.per_input, drawn.arrivals.per_output
    at_input = (by_input << UNIT_BITS) - expected.by_input
    at_output = (by_output << UNIT_BITS) - expected.by_output

    def weighted(surprise: Array, weight: Array, largest_surprise: int) -> Array:
        # Any weight is a valid one, so capping it against overflow costs only some precision.
        return surprise * jnp.minimum(weight, 2 ** (31 - UNIT_BITS) // (largest_surprise + 3))

    ports = len(by_input)
    most_at_input = 1 if drawn.arrivals.rows is None else len(drawn.arrivals.rows)
    terms = [
        at_input,
        weighted(at_input, before.backlog, most_at_input),
        weighted(at_output, controls.waiting, ports),
        weighted(at_input, before.backlog.sum(dtype=jnp.int32), most_at_input),
    ]
    if controls.last is None:
        assert expected.pairs_by_output is not None
        none = _pairs(by_input) if expected.pairs_by_input is None else expected.pairs_by_input
        terms += [_pairs(by_input) - none, _pairs(by_output) - expected.pairs_by_output]
    elif expected.luck_of_picks is None:
        terms += [at_input * controls.last[0], at_output * controls.last[1]]
    else:
        terms += [
            at_input * controls.last[0],
            weighted(expected.luck_of_picks, controls.waiting, ports),
        ]
    joined = by_output if slot.admitted is drawn.arrivals else slot.admitted.per_output
    return Controls(
        controls.waiting + joined - slot.departures,
        controls.last and (by_input, by_output),
        tuple(total.plus(term) for total, term in zip(controls.sums, terms, strict=True)),
    )


def levels(controls: Controls, state: SwitchState) -> WideSum:
    """A row each: the products of backlogs and bursts whose changes the controls describe."""
    rows, columns = state.backlog, jnp.minimum(controls.waiting, 2**21 - 1)
    by_input, by_output = controls.last or (jnp.zeros_like(rows),) * 2
    pairs = [(by_input, jnp.ones_like(rows)), (rows, rows), (columns, columns)]
    pairs += [(rows, by_input), (columns, by_output), (by_output, by_output)]
    return wide.product(*map(jnp.stack, zip(*pairs, strict=True)))
