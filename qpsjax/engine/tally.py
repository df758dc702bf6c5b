"""What one switch adds up on the device during a chunk of slots, exactly and in 32-bit words."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax.engine.delay_bins import bin_of
from qpsjax.model.batching import add_at
from qpsjax.model.switch import Slot, SwitchState

# With 1024 ports, this keeps a chunk's packet count within 31 bits.
MAX_CHUNK_SLOTS = 2**20


class WideSum(NamedTuple):
    """A 64-bit sum per input, since 64-bit types are off in JAX and slow on a GPU."""

    low: Array
    high: Array

    def plus(self, values: Array) -> "WideSum":
        low = self.low + values.astype(jnp.uint32)
        return WideSum(low, self.high + (low < self.low))

    def digits(self) -> Array:
        """The total over inputs, as three numbers for `from_digits`."""
        parts = jnp.stack([self.low & 0xFFFF, self.low >> 16, self.high])
        return parts.sum(axis=1, dtype=jnp.uint32)


def from_digits(digits: np.ndarray) -> np.ndarray:
    return digits.astype(np.int64) @ np.array([1, 2**16, 2**32])


class DelayTally(NamedTuple):
    total: WideSum
    longest: Array
    histogram: Array


class Tally(NamedTuple):
    area: WideSum  # end-of-slot backlog, summed over slots
    departures: Array
    peak: Array  # the most packets an input has held, before sending
    all_matchings: Array
    delays: DelayTally | None


def empty(ports: int, bins: int) -> Tally:
    zeros = jnp.zeros(ports, jnp.int32)
    nothing = WideSum(zeros.astype(jnp.uint32), zeros.astype(jnp.uint32))
    delays = DelayTally(nothing, zeros, jnp.zeros(bins, jnp.int32)) if bins else None
    return Tally(nothing, zeros, zeros, jnp.array(True), delays)


def add(tally: Tally, state: SwitchState, slot: Slot) -> Tally:
    sent = (slot.outputs >= 0).astype(jnp.int32)
    delays = tally.delays
    if delays is not None and slot.delays is not None:
        # A delay past the last bin shows in `longest`, and the chunk is run again with more bins.
        bins = jnp.clip(bin_of(slot.delays), 0, len(delays.histogram) - 1)
        delays = DelayTally(
            delays.total.plus(slot.delays),
            jnp.maximum(delays.longest, slot.delays),
            add_at(delays.histogram, bins, sent),
        )
    return Tally(
        tally.area.plus(state.backlog),
        tally.departures + sent,
        jnp.maximum(tally.peak, state.backlog + sent),
        tally.all_matchings & slot.is_matching,
        delays,
    )


def report(tally: Tally, state: SwitchState) -> dict[str, Array]:
    """The few numbers per switch that go to the host."""
    numbers = {
        "area": tally.area.digits(),
        "departures": tally.departures.sum(dtype=jnp.int32),
        "peak": tally.peak.max(),
        "all_matchings": tally.all_matchings,
        "backlog": state.backlog.sum(dtype=jnp.int32),
        "fullest_input": state.backlog.max(),
    }
    if tally.delays is not None:
        numbers["delay_sum"] = tally.delays.total.digits()
        numbers["max_delay"] = tally.delays.longest.max()
        numbers["histogram"] = tally.delays.histogram
    return numbers
