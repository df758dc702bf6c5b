"""What is offered to a switch: a rate matrix and an arrival model, in plain NumPy."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from qpsjax.errors import InputError
from qpsjax.model.chain import Chain
from qpsjax.model.matrices import checked_rates
from qpsjax.model.sizes import Sizes
from qpsjax.model.trace import Trace

ARRIVAL_MODELS = ("bernoulli", "independent", "onoff", "onoff_spread", "markov")
BURSTY_MODELS = ("onoff", "onoff_spread", "markov")
MESSAGE_MODELS = ("messages", "trace")


def load_factor(rates: ArrayLike) -> float:
    """The load on the busiest input or output."""
    matrix = checked_rates("rates", rates)
    return float(max(matrix.sum(axis=0).max(), matrix.sum(axis=1).max()))


@dataclasses.dataclass(frozen=True, eq=False)
class Traffic:
    """An arrival model whose mean rates are `load * pattern`.

    `onoff`, `onoff_spread`: ON and OFF last a geometric time that may be 0, ON with mean `burst`.
    `markov` with `burst`: each VOQ is ON (a packet a slot) for a mean of `burst` >= 1 slots.
    `markov` with `chain`: each VOQ runs its own copy of the chain, and keeps each of its packets
    with probability `keep`, which brings it to its rate.
    `messages`: packets come together, in messages of these `sizes`. `trace`: in these very ones.
    """

    arrivals: str
    pattern: np.ndarray  # (N, N), load factor 1
    load: float
    burst: float | None = None
    chain: Chain | None = None
    sizes: Sizes | None = None
    trace: Trace | None = None

    def __post_init__(self) -> None:
        if self.arrivals != "markov":
            return
        if self.chain is not None:
            ceiling, remedy = self.chain.rate, "use a chain that brings more packets"
        else:
            ceiling, remedy = self.mean_on / (1 + self.mean_on), "raise burst"
        if self.rates.max() > ceiling * (1 + 1e-9):
            raise InputError(
                f"load: at {self.load:g} the busiest VOQ needs {self.rates.max():.4g} packets a "
                f"slot, but its chain brings at most {ceiling:.4g}; keep load at or below "
                f"{ceiling / self.pattern.max():.4g}, or {remedy}"
            )

    @property
    def ports(self) -> int:
        return len(self.pattern)

    @property
    def rates(self) -> np.ndarray:
        return self.load * self.pattern

    @property
    def input_rates(self) -> np.ndarray:
        return np.minimum(self.rates.sum(axis=1), 1.0)

    @property
    def destinations(self) -> np.ndarray:
        """Each input's distribution over outputs; uniform for an idle input."""
        rows = np.where(self.pattern.any(axis=1, keepdims=True), self.pattern, 1.0)
        return rows / rows.sum(axis=1, keepdims=True)

    @property
    def mean_on(self) -> float:
        assert self.burst is not None
        return self.burst

    @property
    def packets_together(self) -> float:
        """The mean size of the message that a random packet belongs to."""
        return self.sizes.moment(2) / self.sizes.mean if self.sizes else 1.0

    @property
    def memory_slots(self) -> float:
        """The scale of the longest run of packets that the model brings."""
        if self.chain is not None:
            return self.chain.relaxation_slots * int(self.chain.packets.max())
        if self.sizes is not None:
            return self.sizes.moment(3) / self.sizes.moment(2)
        return self.burst or 1.0

    def onoff_steps(self) -> tuple[float, np.ndarray, np.ndarray]:
        """An ON-OFF input from one slot to the next, with phases of length 0 folded in.

        Returns P(the same burst goes on | ON), and per input P(a new burst starts | ON) and
        P(a burst starts | OFF).
        """
        end_on = 1 / (1 + self.mean_on)
        rate = self.input_rates
        end_off = rate / (rate + self.mean_on * (1 - rate))
        start = end_off * (1 - end_on) / (1 - end_off * end_on)
        return 1 - end_on, end_on * start, start

    def two_state_steps(self) -> tuple[float, np.ndarray]:
        """`markov` with `burst`: P(ON to OFF), and per VOQ P(OFF to ON)."""
        return 1 / self.mean_on, np.minimum(self.rates / (self.mean_on * (1 - self.rates)), 1.0)

    @property
    def keep(self) -> np.ndarray:
        """`markov` with `chain`: per VOQ, the chance that a packet of the chain is kept."""
        assert self.chain is not None
        return np.minimum(self.rates / self.chain.rate, 1.0)
