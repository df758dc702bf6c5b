"""Basic HRF (Hu, Fan, Yeung and Jamin, 2018): one round of grants and accepts by rank. No state.

An input ranks its VOQs by length. Going through the ranks in order, an output grants the first
request that it sees, and an input accepts the first grant.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.blocks.accept import Bids, PartialMatching, accept, nothing_matched, random_ranks
from qpsjax.blocks.greedy import longest_at_inputs, tie_breaks
from qpsjax.blocks.loops import repeat_while
from qpsjax.model.matchings import all_ports, nobody
from qpsjax.model.scheduler import Scheduler, stateless


class _Ranking(NamedTuple):
    rank: Array
    matching: PartialMatching  # `taken` are the outputs that have granted
    goes_on: Array
    unranked: Array  # (N, N) lengths


def _match(key: Array, queues: Array) -> Array:
    ports = len(queues)
    ties = tie_breaks(key, ports)

    def next_rank(now: _Ranking) -> _Ranking:
        wanted = longest_at_inputs(now.unranked, ties)
        ranks = random_ranks(key, (ports,), stream=1 + now.rank)
        # A matched input still requests, and so wastes the grant that it gets.
        granted, taken = accept(
            PartialMatching(nobody(ports), now.matching.taken), Bids(wanted, ranks)
        )
        partners = jnp.where(now.matching.partners < 0, granted, now.matching.partners)
        unranked = jnp.where(wanted[:, None] == all_ports(ports), 0, now.unranked)
        has_hope = jnp.where(taken, 0, unranked).max(axis=1) * (partners < 0)
        return _Ranking(
            now.rank + 1, PartialMatching(partners, taken), has_hope.max() > 0, unranked
        )

    start = _Ranking(jnp.int32(0), nothing_matched(ports), jnp.array(True), jnp.maximum(queues, 0))
    return repeat_while(lambda now: now.goes_on, next_rank, start).matching.partners


def hrf() -> Scheduler:
    """The basic HRF scheduler."""
    return stateless(_match)
