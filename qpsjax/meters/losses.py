"""The share of packets that finite buffers lose, with an interval that holds if few or none are."""

import dataclasses
from typing import Any

from qpsjax.engine.meter import Report, Transition
from qpsjax.engine.totals import column, in_groups
from qpsjax.engine.wide import WideSum
from qpsjax.estimation import intervals
from qpsjax.estimation.intervals import Interval, serial_correlation, t_quantile
from qpsjax.estimation.quantity import Quantity, Sample
from qpsjax.meters.request import Request
from qpsjax.metrics import METRICS, Metric
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch


@dataclasses.dataclass(frozen=True)
class Losses(Quantity):
    """The meter of the packets that are offered, and of those that are lost."""

    def start(self, switch: Switch, state: SwitchState, memory: Any) -> Report:
        return dict.fromkeys(("lost", "offered"), WideSum.zeros(switch.ports))

    def update(self, tally: Report, step: Transition) -> Report:
        new = {"lost": step.slot.lost, "offered": step.slot.arrivals.per_input}
        return {name: tally[name].plus(packets) for name, packets in new.items()}

    def report(self, tally: Report, state: SwitchState, memory: Any) -> Report:
        return tally

    @property
    def metrics(self) -> tuple[Metric, ...]:
        return (METRICS["loss_rate"],)

    def interval(self, metric: Metric, sample: Sample) -> Interval | None:
        """The loss rate. With many losses its interval is Student's, over the delay's units."""
        blocks, confidence = sample.plain, sample.rule.confidence
        lost, offered = (in_groups(column(blocks, name), sample.batches) for name in metric.ratio)
        count, packets = float(lost.sum()), float(offered.sum())
        if not packets:
            return None
        if count and lost.size < 2:
            return Interval(count / packets)
        variance = 0.0
        if count:
            errors = lost - count / packets * offered
            deviations = intervals.special().ndtri(1 - (1 - confidence) / 2)
            widening = (t_quantile(confidence, errors.size) / deviations) ** 2
            correlation = max(serial_correlation(errors), 0)
            widening *= errors.size / (errors.size - 1) * (1 + 2 * correlation)
            variance = max(widening * float((errors**2).sum()), count * (1 - count / packets), 1)
        if count and sample.rule.is_time_varying:
            swing = intervals.common_swing(blocks, metric, confidence)
            variance = max(variance, (swing * packets / deviations) ** 2)
        clump = intervals.usual_clump(blocks, sample.traffic)
        low, high = intervals.of_clumped_count(count, variance, clump, confidence)
        return Interval(count / packets, low / packets, min(high / packets, 1.0))


def meter(request: Request) -> Losses | None:
    """The meter, if the buffers are finite."""
    return Losses() if request.switch.fabric.buffer else None
