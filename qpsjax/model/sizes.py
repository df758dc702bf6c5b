"""The distribution of a message's size, in whole packets."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError

CHANCE_BITS = 31

# Packets, and the share of messages up to that size, as the authors of pFabric tabulate them.
NAMED = {
    "websearch": {
        **{6: 0.15, 13: 0.2, 19: 0.3, 33: 0.4, 53: 0.53, 133: 0.6, 667: 0.7, 1333: 0.8},
        **{3333: 0.9, 6667: 0.97, 20000: 1},
    },
    "datamining": {1: 0.5, 2: 0.6, 3: 0.7, 7: 0.8, 267: 0.9, 2107: 0.95, 66667: 0.99, 666667: 1},
}


def class_of(sizes: np.ndarray | int) -> np.ndarray:
    """Class k has the sizes above 2^(k - 1), up to 2^k."""
    return np.frexp(np.asarray(sizes) - 1)[1]


@dataclasses.dataclass(frozen=True, eq=False)
class Sizes:
    """Stretches of consecutive sizes. Those of one stretch are equally likely."""

    label: str
    first: np.ndarray
    count: np.ndarray
    chance: np.ndarray  # of the whole stretch; a multiple of 2^-31, as it is drawn

    @functools.cached_property
    def chances(self) -> np.ndarray:
        """By size, from 0 to the largest."""
        found = np.zeros(self.first[-1] + self.count[-1])
        for first, count, chance in zip(self.first, self.count, self.chance, strict=True):
            found[first : first + count] += chance / count
        return found

    @property
    def largest(self) -> int:
        return len(self.chances) - 1

    @functools.cached_property
    def by_class(self) -> np.ndarray:
        """(5, classes): what each class adds to the moments 0 to 4."""
        sizes = np.arange(1.0, self.largest + 1)
        classes = class_of(sizes)
        return np.array([np.bincount(classes, self.chances[1:] * sizes**k) for k in range(5)])

    def moment(self, order: int) -> float:
        return float(self.by_class[order].sum())

    @property
    def mean(self) -> float:
        return self.moment(1)


def _stretches(low: float, high: float, share: float) -> list[tuple[int, int, float]]:
    """Sizes uniform from `low` to `high`, rounded up: a part of a packet, whole ones, a part."""
    if np.ceil(high) <= np.floor(low) + 1:
        return [(max(int(np.ceil(high)), 1), 1, share)]
    start, end, density = int(np.ceil(low)), int(high), share / (high - low)
    return [
        (start, 1, (start - low) * density),
        (start + 1, end - start, (end - start) * density),
        (end + 1, 1, (high - end) * density),
    ]


def from_points(label: str, packets: Sequence[float], shares: Sequence[float]) -> Sizes:
    """Of a distribution function that ends at 1. The first point's share is all at its size."""
    if packets[-1] > limits.MAX_MESSAGE:
        raise InputError(
            f"a message of {packets[-1]:,.0f} packets is too large for an input, which takes "
            f"{limits.MAX_MESSAGE:,}; if these are bytes, say how many a packet holds with "
            "packet_bytes"
        )
    steps = zip([packets[0], *packets], packets, np.diff(shares, prepend=0), strict=False)
    found = [stretch for step in steps for stretch in _stretches(*step)]
    first, count, chance = map(np.array, zip(*found, strict=True))
    chance = np.diff(np.round(chance.cumsum() * 2**CHANCE_BITS), prepend=0) / 2**CHANCE_BITS
    return Sizes(label, first[chance > 0], count[chance > 0], chance[chance > 0])


def named(name: str) -> Sizes:
    """A built-in distribution of message sizes."""
    return from_points(name, list(NAMED[name]), list(NAMED[name].values()))
