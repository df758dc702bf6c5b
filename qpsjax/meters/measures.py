"""Measures: functions of one slot, a user's or built in, summed exactly over the slots."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax.engine import exact_sums
from qpsjax.engine.exact_sums import ExactSum
from qpsjax.engine.meter import Merge, Meter, Report, Sums, Transition
from qpsjax.engine.totals import Totals, column
from qpsjax.errors import InputError
from qpsjax.estimation import diagnostics, slot_means
from qpsjax.estimation.intervals import Interval
from qpsjax.estimation.quantity import Figures, Quantity, Sample
from qpsjax.meters.request import Request
from qpsjax.metrics import Metric, of_measure
from qpsjax.model import user_code
from qpsjax.model.state import SwitchState, packets_at_ports
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic


class SlotView(NamedTuple):
    """What a measure sees of one slot. A field that it does not read costs nothing.

    Attributes:
        queues: the (N, N) VOQ lengths at the end of the slot.
        arrivals: the (N, N) packets that came in it, lost ones too.
        outputs: the (N,) output to which each input sent a packet, or -1. With speed-up there is
            a row for each phase.
        previous_outputs: the same for the slot before, and all -1 in the first.
        number: of the slot, from 0.
        scheduler_state: of your own scheduler, after this slot. None for a built-in one.
        output_queues: the (N,) packets that have crossed, and wait at each output at the end of
            the slot. Without speed-up they are 0.
        pending: the (N, N) packets that have come since your own scheduler was last asked. Without
            a hold or a reconfiguration, and for a built-in scheduler, they are 0.
    """

    queues: Array
    arrivals: Array
    outputs: Array
    previous_outputs: Array
    number: Array
    scheduler_state: Any
    output_queues: Array
    pending: Array


class _NoState(Exception):
    """A measure has asked for the state of a built-in scheduler."""


class _WatchedView(SlotView):
    """A view that tells whether a measure which failed had asked for that."""

    @property
    def scheduler_state(self) -> NoReturn:  # type: ignore[override]
        raise _NoState


def _reads_state(function: Callable[[SlotView], Any], view: SlotView) -> bool:
    try:
        function(_WatchedView(*view))
    except Exception as error:
        return isinstance(error, _NoState)
    return False


def value_of(name: str, function: Callable[[SlotView], Any], view: SlotView) -> Array:
    """A measure's number for one slot, checked for its shape and type."""
    returned = user_code.call(f"measure: {name}", user_code.read_once, function, view)
    try:
        value = jnp.asarray(returned)
    except (TypeError, ValueError, OverflowError):
        value = None
    if value is None or value.shape or not exact_sums.takes(value.dtype):
        got = repr(returned) if value is None else f"{value.dtype}{list(value.shape)}"
        raise InputError(
            f"measure: {name} must give one number (a bool, an integer or a float), as from "
            f".sum() or .max(); got {got}"
        )
    return value


class _Memory(NamedTuple):
    previous_outputs: Array


class _Tally(NamedTuple):
    previous_outputs: Array
    slots: Array
    sums: dict[str, ExactSum]


@dataclasses.dataclass(frozen=True)
class Measures(Quantity):
    """The meter of a run's measures. Their code is part of what the engine traces and compares."""

    names: tuple[str, ...]
    functions: tuple[Callable[[SlotView], Any], ...] = dataclasses.field(compare=False)
    users_state: Callable[[Any], Any] = dataclasses.field(compare=False)

    counts_idle_slots = True
    runs_users_code = True
    reads_queues = True

    def init(self, switch: Switch, state: SwitchState) -> _Memory:
        return _Memory(jnp.full(switch.outputs_shape, -1, jnp.int32))

    def _view(self, after: SwitchState, arrivals: Array, outputs: Array, before: Array) -> SlotView:
        """`after` is the state after the slot, and `before` the outputs of the slot before."""
        return SlotView(
            queues=after.queues,
            arrivals=arrivals,
            outputs=outputs,
            previous_outputs=before,
            number=after.slot - 1,
            scheduler_state=self.users_state(after.scheduler),
            output_queues=0 * after.backlog if after.at_outputs is None else after.at_outputs,
            pending=0 * after.queues if after.pending is None else after.pending,
        )

    def _values(self, view: SlotView) -> dict[str, Array]:
        pairs = zip(self.names, self.functions, strict=True)
        return {name: value_of(name, function, view) for name, function in pairs}

    def _refuse_to_read_state(self, scheduler: str, view: SlotView) -> None:
        for name, function in zip(self.names, self.functions, strict=True):
            if _reads_state(function, view):
                raise InputError(
                    f"measure: {name} reads slot.scheduler_state, but the built-in {scheduler} "
                    "has no scheduler_state. Every scheduler is measured, a baseline too, so run "
                    f"{scheduler} apart, or let {name} allow for None"
                )

    def start(self, switch: Switch, state: SwitchState, memory: _Memory) -> _Tally:
        outputs = memory.previous_outputs
        view = self._view(state, state.queues, outputs, outputs)  # for its shapes and types
        try:
            like = jax.eval_shape(lambda view: self._values(view), view)
        except InputError:
            if switch.name:
                self._refuse_to_read_state(switch.name, view)
            raise
        sums = {name: exact_sums.empty(value.dtype) for name, value in like.items()}
        return _Tally(memory.previous_outputs, jnp.int32(0), sums)

    def update(self, tally: _Tally, step: Transition) -> _Tally:
        before, offered, slot, after = step
        view = self._view(after, slot.arrivals.counts, slot.outputs, tally.previous_outputs)
        # Of a trace, the slots from its first message's start until its last packet has left.
        counts = offered.is_under_way
        if counts is not True:
            counts |= packets_at_ports(before).max() > 0
        values = self._values(view)
        sums = {name: exact_sums.add(tally.sums[name], values[name], counts) for name in values}
        return _Tally(slot.outputs, tally.slots + counts, sums)

    def remember(self, memory: Any, tally: _Tally, state: SwitchState, ends_block: Any) -> _Memory:
        return _Memory(tally.previous_outputs)

    def report(self, tally: _Tally, state: SwitchState, memory: Any) -> Report:
        report: Report = {"measured slots": tally.slots}
        for name, total in tally.sums.items():
            parts = total._replace(bins=total.bins.unsummed())._asdict()
            report |= {f"{name} {part}": value for part, value in parts.items()}
        return report

    def accept(self, reports: Sums) -> Meter:
        for name in self.names:
            if not reports[f"{name} is_valid"].all():
                raise InputError(
                    f"measure: {name} gave NaN, an infinity or a number that 32 bits cannot hold, "
                    "so there is no result. Guard a division or a logarithm with jnp.where"
                )
        return self

    def sums(self, slots: int, report: Sums) -> Sums:
        return {name: rows for name, rows in report.items() if not name.endswith(" is_valid")}

    def merges(self) -> Mapping[str, Merge]:
        ends: dict[str, Merge] = {"least": np.minimum, "most": np.maximum}
        return {f"{name} {end}": merge for name in self.names for end, merge in ends.items()}

    @functools.cached_property
    def metrics(self) -> tuple[Metric, ...]:
        return tuple(map(of_measure, self.names))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for metric in self.metrics for name in metric.columns)

    def derived(self, block: Totals, traffic: Traffic) -> Sums:
        return {f"{name} sum": exact_sums.total(block[f"{name} bins"]) for name in self.names}

    def interval(self, metric: Metric, sample: Sample) -> Interval | None:
        if sample.traffic.trace:
            return sample.rule.interval(sample.plain, metric, sample.verdict)
        is_bool = exact_sums.is_of_bools(sample.plain[0][f"{metric.name} bins"])
        least, most = (column(sample.plain, f"{metric.name} {end}") for end in ("least", "most"))
        return slot_means.interval(metric, sample, float(least.min()), float(most.max()), is_bool)

    def scale(self, metric: Metric, estimate: Interval, sample: Sample) -> float:
        """Its mean; or, while that cannot be told from 0, the mean of its absolute value."""
        if not (estimate.low or 0) < 0 < (estimate.high or 0):
            return abs(estimate.value)
        sizes = exact_sums.total(column(sample.plain, f"{metric.name} bins"), signed=False)
        return float(sizes.sum() / column(sample.plain, "measured slots").sum())

    def is_enough(self, sample: Sample) -> bool:
        awaited = (metric for metric in self.metrics if sample.rule.awaits(metric))
        return all(slot_means.is_settled(metric, sample) for metric in awaited)

    def figures(self, sample: Sample) -> Figures:
        if sample.traffic.trace or sample.verdict.status == "unstable":
            return {}
        note = diagnostics.joined(*(slot_means.note(m, sample) for m in self.metrics))
        return {"note": note, "details": {"settled": self._settled(sample)}}

    def _settled(self, sample: Sample) -> dict[str, float]:
        """The scale of each measure that a run could stop on, for judging it by other settings."""
        metrics = self.metrics if sample.rule.stops_by_itself and sample.verdict.settled else ()
        return {
            metric.name: self.scale(metric, estimate, sample)
            for metric in metrics
            if slot_means.is_settled(metric, sample) and (estimate := self.interval(metric, sample))
        }


def meter(request: Request) -> Measures | None:
    """The meter, if there are measures."""
    if not (measures := request.measures):
        return None
    return Measures(tuple(measures), tuple(measures.values()), request.users_state)
