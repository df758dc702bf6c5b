"""The meter that every run has: whether its slots were valid, and whether its buffers sufficed."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax import limits
from qpsjax.engine.meter import Meter, Report, Sums, Transition
from qpsjax.errors import InputError
from qpsjax.model.state import SwitchState, room_taken
from qpsjax.model.switch import Switch

_NO_MATCHING = (
    "scheduler: it gave a schedule that is not a matching (an output used twice or out of range, "
    "or a weight that is NaN or infinite), or a Hold of negative slots, or its list of packets no "
    "longer matches the queues (in a pool, or in fifo), so there is no result; "
    "qpsjax.check_scheduler can show a case"
)
_BAD_COUNTS = (
    "arrivals: they brought a VOQ a negative count, or more than "
    f"{limits.MAX_PACKETS_AT_ONCE:,} packets in one slot, so there is no result"
)


class _Tally(NamedTuple):
    peak: Array  # (N,) the most room that each port has taken
    all_matchings: Array
    all_counts: Array | None  # whether a user's arrivals were all valid


@dataclasses.dataclass(frozen=True)
class Guard(Meter):
    """Stops a run that has gone wrong. Its report's `peak` says what room the slots needed."""

    def start(self, switch: Switch, state: SwitchState, memory: Any) -> _Tally:
        all_counts = jnp.array(True) if switch.arrivals.is_own else None
        return _Tally(jnp.zeros(switch.ports, jnp.int32), jnp.array(True), all_counts)

    def update(self, tally: _Tally, step: Transition) -> _Tally:
        return _Tally(
            jnp.maximum(tally.peak, room_taken(step.after, step.slot)),
            tally.all_matchings & step.slot.is_matching,
            None if tally.all_counts is None else tally.all_counts & step.offered.is_valid,
        )

    def report(self, tally: _Tally, state: SwitchState, memory: Any) -> Report:
        report = tally._replace(peak=tally.peak.max())._asdict()
        return {name: value for name, value in report.items() if value is not None}

    def accept(self, reports: Sums) -> Meter:
        for name, message in ("all_counts", _BAD_COUNTS), ("all_matchings", _NO_MATCHING):
            if name in reports and not reports[name].all():
                raise InputError(message)
        return self

    def sums(self, slots: int, report: Sums) -> Sums:
        return {}


def meters_of(switch: Switch) -> tuple[Meter, ...]:
    """All the meters that a switch runs with."""
    return Guard(), *switch.meters
