"""What a stretch of slots adds up to, on the host."""

from typing import Any, NamedTuple

import numpy as np

from qpsjax.engine import flows
from qpsjax.engine.tally import COUNTS
from qpsjax.engine.wide import from_digits
from qpsjax.model.switch import Switch

# Replicas share histograms in this many groups: enough for an interval, few enough to store.
_HISTOGRAM_GROUPS = 32


class Totals(NamedTuple):
    """Exact 64-bit sums, one per replica unless noted."""

    slots: int
    area: np.ndarray  # end-of-slot backlog, summed over slots
    departures: np.ndarray
    backlog: np.ndarray  # after the last slot
    fullest_input: np.ndarray  # after the last slot
    delay_sum: np.ndarray | None = None
    max_delay: np.ndarray | None = None
    histogram: np.ndarray | None = None  # (groups, bins), without trailing empty bins
    stall_slots: np.ndarray | None = None  # these three are `stalls.longest` after the last slot
    stall_voq: np.ndarray | None = None
    stall_packets: np.ndarray | None = None
    controls: np.ndarray | None = None  # (replicas, controls.COUNT)
    levels: np.ndarray | None = None  # the same shape; after the last slot
    lost: np.ndarray | None = None
    offered: np.ndarray | None = None
    flows: np.ndarray | None = None  # (3, N, N) for all replicas: area, departures and losses


def in_groups(values: np.ndarray, groups: int, axis: int = 0) -> np.ndarray:
    """Sums neighbours along an axis into at most this many nearly equal groups."""
    size = values.shape[axis]
    return (
        values
        if groups >= size
        else np.add.reduceat(values, np.arange(groups) * size // groups, axis)
    )


def from_report(slots: int, report: np.ndarray, switch: Switch, bins: int) -> Totals:
    """From all replicas' reports of one piece."""
    end = report.shape[1] - flows.words(switch)
    counts, digits, histogram, by_flow = np.hsplit(report, [len(COUNTS), end - bins, end])
    fields = dict(zip(COUNTS, counts.T.astype(np.uint32).astype(np.int64), strict=True))
    del fields["peak"], fields["all_matchings"]
    sums = from_digits(digits.reshape(len(report), -1, 3))
    if not bins:
        del fields["max_delay"]
    else:
        rows = histogram[:, : np.flatnonzero(histogram.any(axis=0)).max(initial=0) + 1]
        fields["histogram"] = in_groups(rows.astype(np.int64), _HISTOGRAM_GROUPS)
        fields["delay_sum"] = sums[:, 1]
    rest = sums[:, 1 + bool(bins) :]
    if switch.fabric.buffer:
        fields["lost"], fields["offered"], rest = rest[:, 0], rest[:, 1], rest[:, 2:]
    if switch.flows:
        fields["flows"] = flows.from_report(slots, by_flow, switch)
    if rest.size:
        fields["controls"], fields["levels"] = np.hsplit(rest, 2)
    return Totals(slots, sums[:, 0], **fields)


def padded(histogram: np.ndarray, bins: int) -> np.ndarray:
    return np.pad(histogram, ((0, 0), (0, bins - histogram.shape[1])))


def joined(first: Totals, second: Totals) -> Totals:
    """The totals of two stretches that follow each other."""
    pairs = {name: (getattr(first, name), getattr(second, name)) for name in Totals._fields}
    summed = ("slots", "area", "departures", "delay_sum", "controls", "lost", "offered", "flows")
    both: dict[str, Any] = {name: sum(pairs[name]) for name in summed if pairs[name][0] is not None}
    if first.histogram is not None and second.histogram is not None:
        bins = max(first.histogram.shape[1], second.histogram.shape[1])
        both["histogram"] = padded(first.histogram, bins) + padded(second.histogram, bins)
        both["max_delay"] = np.maximum(*pairs["max_delay"])
    return second._replace(**both)
