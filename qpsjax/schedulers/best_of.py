"""Power-of-d scheduling (Jhunjhunwala and Maguluri, 2020): the heaviest of a few permutations."""

from jax import Array

from qpsjax import blocks
from qpsjax.model.scheduler import Scheduler, stateless


def best_of(draws: int) -> Scheduler:
    """The scheduler that plays the heaviest of `draws` random permutations."""

    def match(key: Array, queues: Array) -> Array:
        return blocks.heaviest_of(blocks.random_permutations(key, len(queues), draws), queues)

    return stateless(match)
