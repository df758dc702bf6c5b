"""iLQF (McKeown, 1995): request, grant and accept by longest VOQ, ties at random. No state."""

from qpsjax.blocks import by_weight, request_grant_accept
from qpsjax.model.scheduler import Scheduler, stateless


def ilqf(rounds: int | None = None) -> Scheduler:
    """The iLQF scheduler, by default with ceil(log2 N) rounds."""
    return stateless(
        lambda key, queues: request_grant_accept(by_weight(key, queues), rounds).outputs
    )
