"""Control variates: sums that say how much more a run got than expected, and have mean exactly 0.

A slot's *innovation* is its arrivals less their expectation given the past. Times anything known
before the slot it has mean 0, under any scheduler. `estimation/regression.py` puts the sums to use.
All of it is integer arithmetic, so nothing depends on chunks, tiles or devices.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from qpsjax.engine import wide
from qpsjax.engine.meter import Merge, Report, Transition, latest
from qpsjax.engine.wide import WideSum
from qpsjax.estimation.quantity import Quantity
from qpsjax.meters.request import Request
from qpsjax.model.arrivals.base import Rounding
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch

COUNT = 6
UNIT_BITS = 8  # an innovation is counted in 256ths of a packet


class _Tally(NamedTuple):
    waiting: Array  # (N,) the backlog by output
    last: tuple[Array, Array] | None  # the last slot's packets by input and output, if they matter
    sums: tuple[WideSum, ...]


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


def _weighted(innovation: Array, weight: Array, largest_innovation: int) -> Array:
    # Any weight is a valid one, so capping it against overflow costs only some precision.
    return innovation * jnp.minimum(weight, 2 ** (31 - UNIT_BITS) // (largest_innovation + 3))


@dataclasses.dataclass(frozen=True)
class Controls(Quantity):
    """The meter of the control variates. It has no figure of its own."""

    def start(self, switch: Switch, state: SwitchState, memory: Any) -> _Tally:
        last = switch.arrivals.last and switch.arrivals.last(state.source)
        at_outputs = 0 if state.at_outputs is None else state.at_outputs
        return _Tally(
            lax.reduce_sum(state.queues, (0,)) + at_outputs,
            (last.per_input, last.per_output) if last else None,
            (WideSum.zeros(switch.ports),) * COUNT,
        )

    def update(self, tally: _Tally, step: Transition) -> _Tally:
        before, arrivals, slot = step.before, step.offered.arrivals, step.slot
        assert step.offered.expected is not None
        expected = step.offered.expected(_rounding(before))
        by_input, by_output = arrivals.per_input, arrivals.per_output
        at_input = (by_input << UNIT_BITS) - expected.by_input
        at_output = (by_output << UNIT_BITS) - expected.by_output
        ports, most_at_input = len(by_input), 1 if arrivals.rows is None else len(arrivals.rows)
        terms = [
            at_input,
            _weighted(at_input, before.backlog, most_at_input),
            _weighted(at_output, tally.waiting, ports),
            _weighted(at_input, before.backlog.sum(dtype=jnp.int32), most_at_input),
        ]
        if tally.last is None:
            assert expected.pairs_by_output is not None
            none = _pairs(by_input) if expected.pairs_by_input is None else expected.pairs_by_input
            terms += [_pairs(by_input) - none, _pairs(by_output) - expected.pairs_by_output]
        elif expected.destination_innovation is None:
            terms += [at_input * tally.last[0], at_output * tally.last[1]]
        else:
            of_destinations = expected.destination_innovation
            terms += [at_input * tally.last[0], _weighted(of_destinations, tally.waiting, ports)]
        joined = by_output if slot.admitted is arrivals else slot.admitted.per_output
        return _Tally(
            tally.waiting + joined - slot.departures,
            tally.last and (by_input, by_output),
            tuple(total.plus(term) for total, term in zip(tally.sums, terms, strict=True)),
        )

    def report(self, tally: _Tally, state: SwitchState, memory: Any) -> Report:
        """The sums, and `levels`: products of backlogs and bursts, whose changes they explain."""
        rows, columns = state.backlog, jnp.minimum(tally.waiting, 2**21 - 1)
        by_input, by_output = tally.last or (jnp.zeros_like(rows),) * 2
        pairs = [(by_input, jnp.ones_like(rows)), (rows, rows), (columns, columns)]
        pairs += [(rows, by_input), (columns, by_output), (by_output, by_output)]
        return {
            "controls": WideSum(*map(jnp.stack, zip(*tally.sums, strict=True))),
            "levels": wide.product(*map(jnp.stack, zip(*pairs, strict=True))),
        }

    def merges(self) -> Mapping[str, Merge]:
        return {"levels": latest}


def meter(request: Request) -> Controls | None:
    """The meter, if control variates are asked for and the arrival model has expectations."""
    return Controls() if request.controlled and not request.switch.arrivals.dense else None
