"""One switch through time."""

import dataclasses

import numpy as np

from qpsjax.results.rows import AtPoint, describe


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Recording(AtPoint):
    """T frames of one switch, each at the end of a slot. The other fields are its settings.

    Attributes:
        slots: (T,) how many slots had run.
        backlog: (T,) the packets left in the whole switch.
        queues: (T, N, N) those in each VOQ.
        outputs: (T, N) where each input sent a packet in that slot, or -1. With speed-up it is
            (T, phases, N).
        configuration: with `reconfiguration` or `hold`, the (T, N) outputs that the switch held.
        is_dark: with those, (T,) whether it was changing to them.
    """

    seed: int
    slots: np.ndarray
    backlog: np.ndarray
    queues: np.ndarray
    outputs: np.ndarray
    configuration: np.ndarray | None = None
    is_dark: np.ndarray | None = None

    def __repr__(self) -> str:
        length = f"{len(self.slots)} frames of {self.slots[-1]} slots"
        return f"<Recording {describe(vars(self))}: {length}, last backlog {self.backlog[-1]}>"
