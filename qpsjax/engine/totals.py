"""What a stretch of slots adds up to, on the host."""

from typing import Any, NamedTuple

import numpy as np

from qpsjax.engine import completions, flows
from qpsjax.engine.tally import COUNTS, table_words
from qpsjax.engine.wide import from_digits
from qpsjax.model.switch import Switch

# Replicas share histograms in this many groups: enough for an interval, few enough to store.
_HISTOGRAM_GROUPS = 32
_SUMMED = (
    *("slots", "area", "departures", "delay_sum", "controls", "lost", "offered", "flows", "dark"),
    *completions.Sums._fields,
)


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
    dark: np.ndarray | None = None  # slots
    started: np.ndarray | None = None  # these three are `completions.Sums`
    by_size: np.ndarray | None = None
    slowdowns: np.ndarray | None = None
    stay: np.ndarray | None = None  # `stays.at_fullest_input` after the last slot


def in_groups(values: np.ndarray, groups: int, axis: int = 0) -> np.ndarray:
    """Sums neighbours along an axis into at most this many nearly equal groups."""
    size = values.shape[axis]
    return (
        values
        if groups >= size
        else np.add.reduceat(values, np.arange(groups) * size // groups, axis)
    )


def _trimmed(histogram: np.ndarray) -> np.ndarray:
    rows = histogram[:, : np.flatnonzero(histogram.any(axis=0)).max(initial=0) + 1]
    return in_groups(rows.astype(np.int64), _HISTOGRAM_GROUPS)


def from_reports(slots: int, reports: np.ndarray, switch: Switch, bins: int) -> list[Totals]:
    """Each piece's, from (pieces, replicas, words) reports."""
    end = reports.shape[2] - table_words(switch)
    cuts = [len(COUNTS), end - bins, end, end + flows.words(switch)]
    counts, digits, histograms, by_flow, by_size = np.split(reports, cuts, axis=2)
    columns = np.moveaxis(counts, 2, 0).astype(np.uint32).astype(np.int64, order="C")
    fields: dict[str, Any] = dict(zip(COUNTS, columns, strict=True))
    del fields["peak"], fields["all_matchings"]
    sums = from_digits(digits.reshape(*reports.shape[:2], -1, 3))
    fields["area"], rest = sums[..., 0], sums[..., 1 + bool(bins) :]
    if not bins:
        del fields["max_delay"]
    else:
        fields["histogram"], fields["delay_sum"] = list(map(_trimmed, histograms)), sums[..., 1]
    if switch.fabric.buffer:
        fields["lost"], fields["offered"], rest = rest[..., 0], rest[..., 1], rest[..., 2:]
    if not switch.fabric.is_optical:
        del fields["dark"]
    if switch.trusted:
        del fields["stay"]
    if switch.flows:
        fields["flows"] = [flows.from_report(slots, piece, switch) for piece in by_flow]
    if by_size.size:
        found = (completions.from_report(piece, switch) for piece in by_size)
        fields |= zip(completions.Sums._fields, zip(*found, strict=True), strict=True)
    if rest.size:
        fields["controls"], fields["levels"] = np.split(rest, 2, axis=2)
    pieces = zip(*fields.values(), strict=True)
    return [Totals(slots, **dict(zip(fields, piece, strict=True))) for piece in pieces]


def padded(histogram: np.ndarray, bins: int) -> np.ndarray:
    return np.pad(histogram, ((0, 0), (0, bins - histogram.shape[1])))


def joined(first: Totals, second: Totals) -> Totals:
    """The totals of two stretches that follow each other."""
    pairs = {name: (getattr(first, name), getattr(second, name)) for name in Totals._fields}
    both: dict[str, Any] = {
        name: sum(pairs[name]) for name in _SUMMED if pairs[name][0] is not None
    }
    if first.histogram is not None and second.histogram is not None:
        bins = max(first.histogram.shape[1], second.histogram.shape[1])
        both["histogram"] = padded(first.histogram, bins) + padded(second.histogram, bins)
        both["max_delay"] = np.maximum(*pairs["max_delay"])
    return second._replace(**both)
