"""QPS-r: r rounds in which inputs propose in proportion to their VOQs, and outputs accept one.

The state is a `Pool` for the packet sampler, and nothing for the Gumbel sampler.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from qpsjax import limits
from qpsjax.model.batching import once
from qpsjax.model.packets import Arrivals
from qpsjax.model.randomness import RANK_WORDS, below, bits, fold_in, shuffled_ranks
from qpsjax.model.schedulers import pool as pools
from qpsjax.model.schedulers import samplers
from qpsjax.model.schedulers.accept import Bids, Progress, accept, nothing_matched, packed
from qpsjax.model.schedulers.base import Scheduler, all_ports, lengths_of, stateless

# Past this many rounds a loop compiles much faster than straight-line code.
_UNROLLED_ROUNDS = 4


def _tie_breaks(key: Array, rounds: int, ports: int) -> Array:
    return shuffled_ranks(bits(key, (rounds, RANK_WORDS), block=1), ports)


def _bids(queues: Array, proposals: Array, ranks: Array, rule: str, ceiling: int) -> Bids:
    """What the output's rule makes of proposals from VOQs no longer than `ceiling`."""
    if rule == "random":
        return Bids(proposals, ranks)
    lengths = lengths_of(queues, proposals)
    return Bids(proposals, ranks, lengths if rule == "longest" else ceiling - lengths + 1)


def _play(bids: Bids, tags: Array) -> tuple[Array, Array]:
    """Plays (r, N) bids round by round. Returns the matching, and the tag of each winning bid."""

    def play_round(
        carry: tuple[Progress, Array], this_round: tuple[Bids, Array]
    ) -> tuple[tuple[Progress, Array], None]:
        (now, winning), (bid, tag) = carry, this_round
        return (accept(now, bid), jnp.where(now.partners < 0, tag, winning)), None

    start = (nothing_matched(tags.shape[1]), tags[0])
    (end, winning), _ = lax.scan(play_round, start, (bids, tags), unroll=_unroll(len(tags)))
    return end.partners, winning


def _unroll(rounds: int) -> bool:
    return rounds <= _UNROLLED_ROUNDS


def qps_on_matrix(
    rounds: int, sampler: str = "packet", rule: str = "longest", replacement: bool = True
) -> Callable[[Array, Array], Array]:
    """QPS-r as a plain function of (key, queues)."""
    propose = samplers.by_gumbel_max if sampler == "gumbel" else samplers.by_packet_rank
    any_length = 2**31 - 1

    def match(key: Array, queues: Array) -> Array:
        ports = len(queues)
        ranks = _tie_breaks(key, rounds, ports)
        if replacement:
            # The proposals of all rounds are i.i.d., so they are drawn at once.
            proposals = propose(key, queues, rounds)
            return _play(_bids(queues, proposals, ranks, rule, any_length), proposals)[0]

        def play_round(carry: tuple[Progress, Array], index: Array) -> tuple[tuple, None]:
            now, untried = carry
            (proposals,) = propose(fold_in(key, index), untried, 1)
            now = accept(now, _bids(queues, proposals, ranks[index], rule, any_length))
            return (now, jnp.where(proposals[:, None] == all_ports(ports), 0, untried)), None

        start = (nothing_matched(ports), queues)
        return lax.scan(play_round, start, jnp.arange(rounds, dtype=jnp.int32))[0][0].partners

    return match


def qps(
    rounds: int, sampler: str = "auto", accept: str = "longest", replacement: bool = True
) -> Scheduler:
    on_matrix = qps_on_matrix(rounds, sampler, accept, replacement)

    def step(
        pool: pools.Pool, key: Array, queues: Array, arrivals: Arrivals
    ) -> tuple[pools.Pool, Array]:
        # Where arrivals come as a matrix, keeping a pool would cost as much as reading the queues.
        if arrivals.outputs is None or not pool.outputs.size:
            return pool, on_matrix(key, queues)
        ports = len(queues)
        pool = pools.insert(pool, arrivals.outputs)
        positions = once(below(bits(key, (rounds, ports)), pool.sizes))
        ranks = _tie_breaks(key, rounds, ports)
        proposals = pools.look_up(pool, positions)
        bids = packed(_bids(queues, proposals, ranks, accept, limits.MAX_INPUT_BACKLOG))
        outputs, winning = _play(bids, positions)
        return pools.remove(pool, winning, outputs >= 0), outputs

    if sampler == "gumbel" or not replacement:
        return stateless(on_matrix)
    return Scheduler(pools.empty, step, pools.reserve)
