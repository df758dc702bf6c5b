"""iOCF (McKeown, 1995): request, grant and accept by oldest head packet, ties at random."""

from jax import Array

from qpsjax import blocks
from qpsjax.model.scheduler import Scheduler, stateless


def iocf(rounds: int | None = None) -> Scheduler:
    """The iOCF scheduler, by default with ceil(log2 N) rounds."""

    def match(key: Array, queues: Array, ages: Array) -> Array:
        return blocks.request_grant_accept(blocks.by_weight(key, ages + 1), rounds).outputs

    return stateless(match)
