"""QPS-r (Gong et al., 2021): r rounds in which inputs propose, and outputs accept.

An input proposes to output j with probability q_ij / (its row sum). No round changes the queues,
so a sampler draws for all rounds at once: the packet sampler in `pool.py`, or the Gumbel-max draw
or running sums in `samplers.py`. Outputs accept by the segment-max in `accept.py`.
"""

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.model.packets import Arrivals
from qpsjax.model.randomness import RANK_WORDS, bits, shuffled_ranks
from qpsjax.model.schedulers import pool as pools
from qpsjax.model.schedulers import samplers
from qpsjax.model.schedulers.accept import Bids, Progress, accept, nothing_matched, packed
from qpsjax.model.schedulers.base import Scheduler, lengths_of, nobody, stateless


def propose(matching: Progress, drawn: Bids) -> Bids:
    """Each unmatched input proposes to the output that it drew, be that matched or not."""
    return drawn._replace(targets=jnp.where(matching.partners < 0, drawn.targets, -1))


def one_round(matching: Progress, drawn: Bids) -> tuple[Progress, None]:
    proposals = propose(matching, drawn)
    return accept(matching, proposals), None


def all_rounds(drawn: Bids, taken: Array | None = None) -> Array:
    """From (r, N) draws to each input's output, or -1."""
    rounds, ports = drawn.targets.shape
    unroll = rounds <= samplers.UNROLLED_ROUNDS
    start = nothing_matched(ports) if taken is None else Progress(nobody(ports), taken)
    return lax.scan(one_round, start, drawn, unroll=unroll)[0].partners


def _ranked(key: Array, queues: Array, outputs: Array, rule: str) -> Bids:
    """Adds to (r, N) draws what an output compares: the VOQ's length, then a random rank."""
    ranks = shuffled_ranks(bits(key, (len(outputs), RANK_WORDS), block=1), len(queues))
    if rule == "random":
        return Bids(outputs, ranks)
    lengths = lengths_of(queues, outputs)
    return Bids(outputs, ranks, lengths if rule == "longest" else 2**31 - 1 - (lengths - 1))


def qps(
    rounds: int, sampler: str = "auto", accept: str = "longest", replacement: bool = True
) -> Scheduler:
    plain = samplers.by_gumbel_max if sampler == "gumbel" else samplers.by_packet_rank
    draw = plain if replacement else samplers.without_replacement(plain)

    def from_matrix(key: Array, queues: Array) -> Array:
        return all_rounds(_ranked(key, queues, draw(key, queues, rounds), accept))

    def from_pool(
        pool: pools.Pool, key: Array, queues: Array, arrivals: Arrivals
    ) -> tuple[pools.Pool, Array]:
        # Where arrivals come only as a matrix, keeping a pool costs as much as reading the queues.
        if arrivals.is_dense or not pool.outputs.size:
            return pool, from_matrix(key, queues)
        pool = arrivals.fold(pools.insert, pool)
        packets = pools.draw(pool, key, rounds)
        none = pool.sizes < 0  # on a GPU, a constant would take a kernel of its own to fill in
        outputs = all_rounds(packed(_ranked(key, queues, packets.outputs, accept)), none)
        return pools.remove(pool, packets, outputs), outputs

    if draw is not samplers.by_packet_rank:
        return stateless(from_matrix)
    return Scheduler(pools.empty, from_pool, pools.reserve)


def starter(key: Array, queues: Array) -> Array:
    """The single round with which the hybrids start."""
    return all_rounds(_ranked(key, queues, samplers.by_packet_rank(key, queues, 1), "longest"))
