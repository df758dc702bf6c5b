"""The stopping rule for a trace: run until the last packet has left."""

import dataclasses
import math

import numpy as np

from qpsjax import limits
from qpsjax.engine.chunks import STRIDE
from qpsjax.engine.introspection import inspected, is_deterministic, skips_idle_slots
from qpsjax.engine.totals import Blocks, Totals, column, slots_in
from qpsjax.errors import InputError
from qpsjax.estimation import diagnostics, intervals, outcomes
from qpsjax.estimation.intervals import Interval
from qpsjax.estimation.quantity import Sample
from qpsjax.estimation.rules import Rule, Verdict
from qpsjax.metrics import Metric
from qpsjax.model.arrivals import Table
from qpsjax.model.holding import NO_RULE, parse_hold
from qpsjax.model.switch import Switch
from qpsjax.model.trace import Trace
from qpsjax.model.traffic import Traffic

_SHORTEST_BLOCK = 8 * STRIDE
_MOST_COMPARISONS = 2**29  # in one slot, which nothing can interrupt: some seconds
_AFFORDABLE_PORT_SLOTS, _SLOWDOWN_OF_CALLBACKS = 2**24, 256
_LEAST_REPLICAS, _LOGGED_MESSAGES = 8, 2**22  # in all replicas
# One unlucky message of a few sways the means, so those get more replicas whatever it costs.
_FEW_MESSAGES, _FEW_PORTS, _LEAST_FOR_FEW = 50, 128, 32


def refuse_long_sorting(trace: Trace, scheduler: str) -> None:
    """Refuses a trace on which sending shortest first would take too long in one slot."""
    keys = (trace.starts.astype(np.int64) * trace.ports + trace.inputs) * trace.ports
    _, firsts, counts = np.unique(keys + trace.outputs, return_index=True, return_counts=True)
    slots = np.unique(trace.starts[firsts], return_inverse=True)[1]
    comparisons = np.bincount(slots, counts**2 / 2)[slots]
    if comparisons.max() > _MOST_COMPARISONS:
        worst = np.argmax(counts * (comparisons > _MOST_COMPARISONS))
        raise InputError(
            f"pattern: line {trace.lines[firsts[worst]]} starts {counts[worst]:,} messages of one "
            f"VOQ in one slot, which {scheduler} would take too long to sort; spread their times"
        )


def _affordable(switch: Switch, table: Table, trace: Trace) -> float:
    """The replicas that take some tenths of a second, from a guess at the slots that are run."""
    slots, fabric = float(trace.starts[-1]) + trace.busiest, switch.fabric
    if skips_idle_slots(switch, table):
        slots = min(slots, float(trace.sizes.sum()))
    if fabric.is_optical:
        changes = trace.busiest if fabric.hold == NO_RULE else len(trace.starts)
        slots += changes * (fabric.reconfiguration + parse_hold(fabric.hold).slots_at(0))
    facts = inspected(switch, table)
    slowdown = _SLOWDOWN_OF_CALLBACKS if facts.has_effects or not facts.is_repeatable else 1
    return _AFFORDABLE_PORT_SLOTS / (slowdown * max(slots, trace.ports) * trace.ports)


def default_replicas(switch: Switch, traffic: Traffic) -> int:
    """One if no coin is flipped, and otherwise as many as time and memory allow."""
    table, trace = switch.tabulate(traffic), _trace(traffic)
    if is_deterministic(switch, table):
        return 1
    is_small = len(trace.starts) <= _FEW_MESSAGES and trace.ports <= _FEW_PORTS
    least = _LEAST_FOR_FEW if is_small else _LEAST_REPLICAS
    wanted = min(max(_affordable(switch, table, trace), least), outcomes.MANY_REPLICAS)
    # In an overloaded switch most of the messages also wait at once.
    logged = len(trace.starts) * (2 if trace.load > 1 else 1)
    # Few counts, as each is a compilation.
    return max(min(2 ** int(math.log2(wanted)), _LOGGED_MESSAGES // logged), 2)


def _trace(traffic: Traffic) -> Trace:
    assert traffic.trace is not None
    return traffic.trace


@dataclasses.dataclass(frozen=True, kw_only=True)
class Replay(Rule):
    """The rule for a trace. It keeps the whole run as one block, and each replica is one sample."""

    is_exact: bool = False  # The scheduler draws no random numbers, so one replica says all.
    affordable: float = 0  # replicas
    large_messages: float = 0  # of equal size, that would weigh as the trace's do

    def for_switch(self, switch: Switch, traffic: Traffic) -> "Replay":
        """The rule, with what it must know of this switch and its trace."""
        table, trace = switch.tabulate(traffic), _trace(traffic)
        sizes = trace.sizes.astype(float)
        return dataclasses.replace(
            self,
            is_exact=is_deterministic(switch, table),
            affordable=_affordable(switch, table, trace),
            large_messages=sizes.sum() ** 2 / (sizes**2).sum(),
        )

    def next_blocks(self, blocks: Blocks, traffic: Traffic) -> list[int]:
        """One block, of as many slots as it will surely take."""
        if not blocks:
            return [_SHORTEST_BLOCK]
        slots, last_start = slots_in(blocks), int(_trace(traffic).starts[-1])
        sure = max(last_start + 1 - slots, int(blocks[-1]["fullest_input"].max()), _SHORTEST_BLOCK)
        return [max(min(sure + -sure % STRIDE, limits.MAX_SLOTS - slots), 1)]

    def extended(self, blocks: Blocks, block: Totals) -> list[Totals]:
        return [blocks[0].then(block) if blocks else block]

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        all_have_come = slots_in(blocks) > _trace(traffic).starts[-1]
        return Verdict("replayed", 0) if all_have_come and not blocks[-1]["backlog"].any() else None

    def give_up(self, blocks: Blocks, traffic: Traffic, reason: str) -> Verdict:
        note = f"{reason} before the last packet had left, so there are no figures"
        stalled = diagnostics.stalled_voq(blocks, traffic.ports)
        return Verdict("budget", 0, False, diagnostics.joined(note, stalled))

    def sample(
        self, blocks: Blocks, verdict: Verdict, traffic: Traffic, log: np.ndarray | None = None
    ) -> Sample:
        """The whole run. Its rates are over the makespan."""
        sample, trace = super().sample(blocks, verdict, traffic), _trace(traffic)
        if log is None:
            return sample
        times = log[:, trace.places]
        makespan = np.mean([(trace.starts + own).max() for own in times]) - trace.starts[0]
        return sample._replace(slots=float(makespan), completions=times)

    def interval(self, measured: Blocks, metric: Metric, verdict: Verdict) -> Interval:
        sums, counts = (column(measured, name).sum(axis=0) for name in metric.ratio)
        mean = float(sums.sum() / counts.sum())
        return self.over_replicas(metric, mean, sums / counts, self.large_messages)

    def over_replicas(
        self, metric: Metric, mean: float, values: np.ndarray, messages: float
    ) -> Interval:
        """The interval from each replica's value, which so many messages make."""
        if self.is_exact:
            return intervals.around(mean, 0.0, metric)
        job = outcomes.Job(messages, self.affordable)
        return outcomes.interval(metric, mean, values, job, self.confidence)
