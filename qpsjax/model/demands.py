"""The demands of a drain: matrices of packets that are all in the switch at slot 0."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState

from qpsjax.model import collectives
from qpsjax.model.patterns import is_random
from qpsjax.model.traffic import ArrivalKind, Traffic

# A third of 300 packets must not fall just short of 100.
_JUST_ABOVE_ONE = 1 + 1e-12
# Each VOQ counts as one message, for a scheduler that looks at those.
_KIND = ArrivalKind("at_start.model", "", has_messages=True)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Demands(Traffic):
    """A numbered series of demands: `pattern` times `packets`, unless `name` is a random one."""

    name: str  # of a built-in pattern, or empty
    packets: int
    window: int | None  # the slots after which a drain ends in any case
    seed: int

    @property
    def kind(self) -> ArrivalKind:
        return _KIND

    @property
    def are_random(self) -> bool:
        """Whether they differ from one another."""
        return is_random(self.name)

    def _rounded(self, shares: np.ndarray) -> np.ndarray:
        return np.floor(shares * (self.packets * _JUST_ABOVE_ONE))

    def _drawn(self, random: RandomState) -> np.ndarray:
        if self.name == "sparse":
            return self._rounded(collectives.sparse(random, self.ports))
        shares = collectives.expert_shares(random, self.ports, float(self.name.partition("=")[2]))
        return random.multinomial(self.packets, shares, self.ports) * (1 - np.eye(self.ports))

    def numbered(self, numbers: Sequence[int]) -> np.ndarray:
        """The (M, N, N) demands that have these numbers."""
        demands = np.empty((len(numbers), self.ports, self.ports), np.int32)
        if not self.are_random:
            demands[:] = self._rounded(self.pattern)
            return demands
        for demand, random in zip(demands, collectives.streams(self.seed, numbers), strict=True):
            demand[:] = self._drawn(random)
        return demands
