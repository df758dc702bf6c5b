"""What a stretch of slots adds up to, on the host."""

from typing import NamedTuple

import numpy as np

from qpsjax.engine.tally import from_digits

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


def from_report(slots: int, report: dict[str, np.ndarray]) -> Totals:
    counts = (report[name].astype(np.int64) for name in ("departures", "backlog", "fullest_input"))
    totals = Totals(slots, from_digits(report["area"]), *counts)  # type: ignore[arg-type]
    if "histogram" not in report:
        return totals
    used = np.flatnonzero(report["histogram"].any(axis=0)).max(initial=0) + 1
    rows = report["histogram"][:, :used]
    groups = min(_HISTOGRAM_GROUPS, len(rows))
    starts = np.arange(groups) * len(rows) // groups
    return totals._replace(
        delay_sum=from_digits(report["delay_sum"]),
        max_delay=report["max_delay"].astype(np.int64),
        histogram=np.add.reduceat(rows, starts, axis=0, dtype=np.int64),
    )


def padded(histogram: np.ndarray, bins: int) -> np.ndarray:
    return np.pad(histogram, ((0, 0), (0, bins - histogram.shape[1])))


def joined(first: Totals, second: Totals) -> Totals:
    """The totals of two stretches that follow each other."""
    both = second._replace(
        slots=first.slots + second.slots,
        area=first.area + second.area,
        departures=first.departures + second.departures,
    )
    if first.histogram is None or second.histogram is None:
        return both
    bins = max(first.histogram.shape[1], second.histogram.shape[1])
    return both._replace(
        delay_sum=np.add(first.delay_sum, second.delay_sum),  # type: ignore[arg-type]
        max_delay=np.maximum(first.max_delay, second.max_delay),  # type: ignore[arg-type]
        histogram=padded(first.histogram, bins) + padded(second.histogram, bins),
    )
