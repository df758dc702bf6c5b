"""The gradient of the delay, which has none: opposite perturbations, run on the same packets.

It is that of the score smoothed over Gaussian perturbations (Nesterov and Spokoiny, 2017).
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from qpsjax import limits
from qpsjax.engine import chunks
from qpsjax.engine.devices import Hardware
from qpsjax.engine.programs import Individuals
from qpsjax.engine.simulation import Simulation
from qpsjax.sweeps.points import Point

# In strides. It keeps a call to about a second, so that time limits and Ctrl-C are heard.
_PORT_SLOTS_PER_CALL = 2**16


class Slope(NamedTuple):
    """An estimate of the score at some parameters, and of its gradient."""

    score: float  # the mean of log(1 + delay) over workloads and candidates
    gradient: Any


@dataclasses.dataclass(frozen=True)
class Sampler:
    """The runs from which slopes are estimated."""

    points: Sequence[Point]  # one for each workload
    hardware: Hardware
    pairs: int
    spread: float
    slots: int

    def _scores(
        self, point: Point, individuals: Individuals, check: Callable[[], None]
    ) -> np.ndarray:
        """No packet can wait longer than the run, so an unstable candidate's score is finite."""
        simulation = Simulation(
            point.switch,
            point.traffic,
            2 * self.pairs,
            point.seed,
            self.hardware,
            individuals,
        )
        area = packets = np.zeros(2 * self.pairs)
        chunk = max(_PORT_SLOTS_PER_CALL // (self.pairs * point.switch.ports), 1) * chunks.STRIDE
        for done in range(0, self.slots, chunk):
            check()
            ((totals,),) = chunks.advance([simulation], min(chunk, self.slots - done))
            area, packets = area + totals["area"], packets + totals["departures"]
        return np.log1p(area / np.maximum(packets + totals["backlog"], 1))

    def slope(self, parameters: Any, step: int, check: Callable[[], None]) -> Slope:
        """`check` is called often, and may raise to end the search."""
        rng = np.random.default_rng([self.points[0].seed, step])
        noise = jax.tree.map(lambda a: rng.standard_normal((self.pairs, *a.shape)), parameters)
        candidates = jax.tree.map(
            lambda a, by: (a + self.spread * np.concatenate([by, -by])).astype(a.dtype),
            parameters,
            noise,
        )
        # Numbers that no ordinary run has, so the verdict's packets are new.
        numbers = limits.MAX_REPLICAS + step * self.pairs + np.arange(self.pairs, dtype=np.uint32)
        individuals = Individuals(np.tile(numbers, 2), candidates)
        scores = np.mean([self._scores(p, individuals, check) for p in self.points], axis=0)
        up, down = scores.reshape(2, -1)
        weights = (up - down) / (2 * self.spread * self.pairs)
        gradient = jax.tree.map(
            lambda a, by: np.tensordot(weights, by, 1).astype(a.dtype), parameters, noise
        )
        return Slope(float(scores.mean()), gradient)
