"""QPS-r (Gong et al., 2021): r rounds in which inputs propose, and outputs accept.

An input proposes to output j with probability q_ij / (its row sum). An output accepts the proposal
of the longest VOQ, ties at random. No round changes the queues, so all rounds draw at once.
"""

from jax import Array

from qpsjax import blocks
from qpsjax.blocks import samplers
from qpsjax.blocks.accept import Bids, accept_in_rounds, packed, random_ranks
from qpsjax.blocks.pool import Pool, bounds_lengths, draw_checked, with_room, without
from qpsjax.model.matchings import lengths_of
from qpsjax.model.packets import Arrivals
from qpsjax.model.sampling import by_packet_rank
from qpsjax.model.scheduler import Scheduler, stateless


def _proposals(key: Array, queues: Array, outputs: Array, rule: str) -> Bids:
    """Adds to (r, N) draws what an output compares: the VOQ's length, then a random rank."""
    lengths = lengths_of(queues, outputs)
    priorities = {"longest": lengths, "shortest": 2**31 - 1 - (lengths - 1), "random": None}
    return Bids(outputs, random_ranks(key, outputs.shape), priorities[rule])


def qps(
    rounds: int, sampler: str = "auto", accept: str = "longest", replacement: bool = True
) -> Scheduler:
    """The QPS-r scheduler. flags.md describes its options."""

    def from_pool(pool: Pool, key: Array, queues: Array, arrivals: Arrivals) -> tuple[Pool, Array]:
        drawn = draw_checked(pool, key, queues, arrivals, rounds)
        proposals = _proposals(key, queues, drawn.outputs, accept)
        if bounds_lengths(pool, arrivals):
            proposals = packed(proposals)
        outputs = accept_in_rounds(proposals, drawn.nothing_matched)
        return without(drawn, outputs), outputs

    def from_matrix(key: Array, queues: Array) -> Array:
        plain = samplers.by_gumbel_max if sampler == "gumbel" else by_packet_rank
        draw = plain if replacement else samplers.without_replacement(plain)
        return accept_in_rounds(_proposals(key, queues, draw(key, queues, rounds), accept))

    if sampler == "gumbel" or not replacement:
        return stateless(from_matrix)
    return Scheduler(blocks.empty_pool, from_pool, with_room)


def starter(key: Array, queues: Array) -> Array:
    """The single round with which the hybrids start."""
    return accept_in_rounds(_proposals(key, queues, by_packet_rank(key, queues, 1), "longest"))
