"""Messages that start at given slots."""

import dataclasses
import functools
import hashlib

import numpy as np

from qpsjax import limits


@dataclasses.dataclass(frozen=True, eq=False)
class Trace:
    """(M,) arrays, in the order in which the messages join the switch."""

    ports: int
    starts: np.ndarray  # slots
    inputs: np.ndarray
    outputs: np.ndarray
    sizes: np.ndarray  # packets
    lines: np.ndarray  # of the file

    @property
    def digest(self) -> str:
        """A hash of the messages, by which a directory notices another trace of the same name."""
        columns = np.array([self.starts, self.inputs, self.outputs, self.sizes], "<i4")
        return hashlib.sha256(columns.tobytes()).hexdigest()

    @property
    def busiest(self) -> int:
        """The packets of the port that has most."""
        return int(max(np.bincount(ends, self.sizes).max() for ends in (self.inputs, self.outputs)))

    @property
    def load(self) -> float:
        """On that port, from the first start to the last."""
        return self.busiest / int(self.starts[-1] - self.starts[0] + 1)

    @functools.cached_property
    def places(self) -> np.ndarray:
        """Each message's, when they are listed input by input, with a gap after each input's."""
        places = np.empty(len(self.inputs), np.int32)
        places[np.argsort(self.inputs.astype(np.int16), kind="stable")] = np.arange(len(places))
        return places + self.inputs

    @functools.cached_property
    def _packets_before(self) -> np.ndarray:
        return np.append(0, np.cumsum(self.sizes, dtype=np.int64))

    def slots_until_more_than(self, packets: int, slot: int) -> int:
        """The slots, from this one on, that bring no more packets; or all that the clock has."""
        before = self._packets_before
        first = np.searchsorted(self.starts, np.array(slot, self.starts.dtype))
        index = np.searchsorted(before, before[first] + packets, side="right") - 1
        return int(self.starts[index] if index < len(self.starts) else limits.MAX_SLOTS) - slot
