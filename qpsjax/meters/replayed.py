"""Completion time and slowdown of a trace, from the time that the switch logs for each message."""

import dataclasses
import math

import numpy as np

from qpsjax.estimation.quantity import Figures, Quantity, Sample
from qpsjax.estimation.replay import Replay
from qpsjax.estimation.summary import columns_of
from qpsjax.meters.messages import MEANS, PERCENTILE, bounds_of_class
from qpsjax.meters.request import Request
from qpsjax.model.sizes import class_of
from qpsjax.results.messages import to_store


def _figures(rule: Replay, times: np.ndarray, sizes: np.ndarray) -> Figures:
    """From (replicas, messages) completion times."""
    slowdowns = times / sizes
    # Among so many ties, sorting is up to thirty times faster than `np.partition`.
    rank = math.ceil(slowdowns.size * PERCENTILE - 1)
    found = {"p99_slowdown": float(np.sort(slowdowns.ravel("K"))[rank])}
    for metric, values in zip(MEANS, (times, slowdowns), strict=True):
        means = values.mean(axis=1)
        estimate = rule.over_replicas(metric, float(means.mean()), means, len(sizes))
        found |= columns_of(metric, estimate)
    return found


@dataclasses.dataclass(frozen=True)
class ReplayedMessages(Quantity):
    """The meter of a trace's messages. It needs no tally."""

    def figures(self, sample: Sample) -> Figures:
        trace, times, rule = sample.traffic.trace, sample.completions, sample.rule
        assert trace is not None and times is not None and isinstance(rule, Replay)
        sizes, classes, by_size = trace.sizes, class_of(trace.sizes), []
        for index in np.unique(classes).tolist():
            own = sizes[members := np.flatnonzero(classes == index)]
            row = bounds_of_class(index, int(sizes.min()), int(sizes.max()))
            row |= {"mean_size": float(own.mean()), "messages": len(own)}
            by_size.append(row | _figures(rule, times[:, members], own))
        return _figures(rule, times, sizes) | {
            "makespan": int(sample.slots) if float(sample.slots).is_integer() else sample.slots,
            "details": {"by_size": by_size, "arrays": to_store(trace, times.mean(axis=0))},
        }


def meter(request: Request) -> ReplayedMessages | None:
    """The meter, if a trace is replayed."""
    return ReplayedMessages() if request.switch.arrivals.replays else None
