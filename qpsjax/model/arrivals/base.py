"""What an arrival model is.

A model's code depends on its name alone. Its numbers travel in a table of arrays, so one
compilation serves every load, pattern and burst length.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from qpsjax.model.messages import Fold
from qpsjax.model.packets import Arrivals
from qpsjax.model.traffic import Traffic

Table = dict[str, Any]
CERTAIN = 2.0**31  # the threshold of probability 1

# Turns (N,) thresholds into the unit of `Expected`, without bias.
Rounding = Callable[[Array], Array]


class Expected(NamedTuple):
    """(N,) arrays that have, given the past, the same mean as what this slot brings."""

    by_input: Array
    by_output: Array
    pairs_by_output: Array | None = None  # pairs of packets that arrive for the same output
    pairs_by_input: Array | None = None
    # Where `by_output` takes the destinations as given: their departure from expectation.
    destination_innovation: Array | None = None


class Generated(NamedTuple):
    """One slot of an arrival model."""

    state: Any
    arrivals: Arrivals
    expected: Callable[[Rounding], Expected] | None = None  # a function, as few runs ask
    messages: Fold | None = None  # those that the packets belong to
    is_valid: Array | bool = True  # False if a user's counts were out of range
    is_under_way: Array | bool = True  # False before a trace's first message, and after its last


class MessageKind(NamedTuple):
    """What sets the shapes of a model's arrays."""

    entries: int  # of its table of sizes, or of messages
    classes: int = 0  # of size, if the messages are summed by class
    are_replayed: bool = False  # then each one's completion is kept


class ArrivalModel(NamedTuple):
    """An arrival model's functions, and the form in which they give packets."""

    tabulate: Callable[[Traffic], Table]
    init: Callable[[Table, Array], Any]  # (table, key) -> a state drawn from the steady state
    step: Callable[[Table, Any, Array, Array], Generated]  # (table, state, key, slot)
    one_per_input: bool = False
    dense: bool = False  # Packets come only as a matrix, with no `Expected` for control variates.
    last: Callable[[Any], Arrivals] | None = None  # the last slot's packets, if the state is those
    messages: MessageKind | None = None
    is_own: bool = False  # It runs a user's code.
    name: str = ""  # of its functions, by which a built-in model's programs are known

    @property
    def replays(self) -> bool:
        """Whether it is a trace."""
        return self.messages is not None and self.messages.are_replayed


def threshold(probability: np.ndarray | float) -> np.ndarray:
    """A probability in the form that `randomness.chance` compares with."""
    return np.round(np.clip(probability, 0, 1) * CERTAIN).astype(np.uint32)


def no_state(table: Table, key: Array) -> None:
    """The `init` of a model whose slots are independent."""
    return None


def mean_table(chances: np.ndarray) -> Table:
    """The means of sums, and of pairs, of (N, N) independent coins. A sum may be just over 1."""
    table = {}
    for name, axis in (("by_input", 1), ("by_output", 0)):
        sums = chances.sum(axis=axis)
        table[name] = np.round(sums * CERTAIN).astype(np.uint32)
        table[f"pairs_{name}"] = threshold((sums**2 - (chances**2).sum(axis=axis)) / 2)
    return table
