"""What is offered to a switch: a rate matrix and an arrival model, in plain NumPy."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qpsjax.errors import InputError
from qpsjax.model.chain import Chain
from qpsjax.model.matrices import checked_rates
from qpsjax.model.process import ArrivalProcess
from qpsjax.model.sizes import Sizes
from qpsjax.model.trace import Trace


class ArrivalKind(NamedTuple):
    """What is known of an arrival model without running it. By default, no theory applies."""

    builder: str  # MODULE.FUNCTION in `model/arrivals`, from a `Traffic` to its functions
    label: str  # in a figure
    theorem: str | None = None  # of the paper, that bounds QPS-1's delay under it
    independent_slots: bool = False  # the output-queued floor and MWM's limit need these
    independent_voqs: bool = False
    takes_burst: bool = False
    has_messages: bool = False


ARRIVAL_MODELS = {
    "bernoulli": ArrivalKind("per_input.bernoulli", "Bernoulli arrivals", "2", True),
    "independent": ArrivalKind("per_voq.independent", "independent arrivals", "2", True, True),
    "onoff": ArrivalKind(
        "per_input.onoff", "ON-OFF arrivals, destination per burst", "4(I)", takes_burst=True
    ),
    "onoff_spread": ArrivalKind(
        "per_input.spread", "ON-OFF arrivals, destination per packet", "4(I)", takes_burst=True
    ),
    "markov": ArrivalKind(
        "per_voq.markov", "Markov arrivals", "4(II)", independent_voqs=True, takes_burst=True
    ),
    "messages": ArrivalKind("messages.model", "messages", None, True, has_messages=True),
    "trace": ArrivalKind("replay.model", "replayed", has_messages=True),
}
_OWN = ArrivalKind("own.model", "")


def kind_of(arrivals: str) -> ArrivalKind:
    """The kind of the arrivals that a row names. Any other name is that of a user's."""
    return ARRIVAL_MODELS.get(arrivals, _OWN)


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
    A user's `process` gets those rates, and may bring any packets.
    """

    arrivals: str
    pattern: np.ndarray  # (N, N), load factor 1
    load: float
    burst: float | None = None
    chain: Chain | None = None
    sizes: Sizes | None = None
    trace: Trace | None = None
    process: ArrivalProcess | None = None
    asked_load: float | None = None  # if `load` is instead what a user's process was seen to offer

    def __post_init__(self) -> None:
        if self.arrivals == "markov" and self.rates.max() > self._chain_rate * (1 + 1e-9):
            remedy = "raise burst" if self.chain is None else "use a chain that brings more packets"
            raise InputError(
                f"load: at {self.load:g} the busiest VOQ needs {self.rates.max():.4g} packets a "
                f"slot, but its chain brings at most {self._chain_rate:.4g}; keep load at or "
                f"below {self.highest_load:.4g}, or {remedy}"
            )

    @property
    def _chain_rate(self) -> float:
        return self.mean_on / (1 + self.mean_on) if self.chain is None else self.chain.rate

    @property
    def highest_load(self) -> float:
        """The most that its model can offer in this pattern."""
        if self.arrivals != "markov":
            return 1.0
        return min(float(self._chain_rate / self.pattern.max()), 1.0)

    @property
    def kind(self) -> ArrivalKind:
        """What is known of its arrival model."""
        return kind_of(self.arrivals)

    @property
    def period(self) -> int:
        """The slots after which its distribution is declared to repeat."""
        return (self.process and self.process.period) or 1

    @property
    def ports(self) -> int:
        """The number of inputs, N."""
        return len(self.pattern)

    @property
    def rates(self) -> np.ndarray:
        """The (N, N) mean packets per slot."""
        return self.load * self.pattern

    @property
    def input_rates(self) -> np.ndarray:
        """The (N,) chance of a packet at each input."""
        return np.minimum(self.rates.sum(axis=1), 1.0)

    @property
    def destinations(self) -> np.ndarray:
        """Each input's distribution over outputs; uniform for an idle input."""
        rows = np.where(self.pattern.any(axis=1, keepdims=True), self.pattern, 1.0)
        return rows / rows.sum(axis=1, keepdims=True)

    @property
    def mean_on(self) -> float:
        """The mean length of a burst."""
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
