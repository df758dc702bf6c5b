"""PIM (Anderson et al., 1993): request, grant and accept uniformly at random. No state."""

from qpsjax.blocks import at_random, request_grant_accept
from qpsjax.model.scheduler import Scheduler, stateless


def pim(rounds: int | None = None) -> Scheduler:
    """The PIM scheduler, by default with ceil(log2 N) rounds."""
    return stateless(
        lambda key, queues: request_grant_accept(at_random(key, queues), rounds).outputs
    )
