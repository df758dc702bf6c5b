"""Basic HRF (Hu, Fan, Yeung and Jamin, 2018): one round of grants and accepts by rank. No state.

An input ranks its VOQs by length. Going through the ranks in order, an output grants the first
request that it sees, and an input accepts the first grant.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.model.batching import over_ports, repeat_while
from qpsjax.model.kernels import once
from qpsjax.model.randomness import RANK_WORDS, bits, shuffled_ranks
from qpsjax.model.schedulers import longest
from qpsjax.model.schedulers.accept import Bids, Progress, accept, nothing_matched
from qpsjax.model.schedulers.base import Scheduler, nobody, stateless


class _Ranking(NamedTuple):
    rank: Array
    matching: Progress  # `taken` are the outputs that have granted
    goes_on: Array
    unranked: Array  # (N, N) lengths


def _match(key: Array, queues: Array) -> Array:
    ports = len(queues)
    ties = longest.tie_breaks(key, ports)

    def next_rank(now: _Ranking) -> _Ranking:
        wanted = longest.of_inputs(now.unranked, ties)
        ranks = shuffled_ranks(bits(key, (RANK_WORDS,), block=1 + now.rank), ports)
        # A matched input still requests, and so wastes the grant that it gets.
        granted, taken = accept(Progress(nobody(ports), now.matching.taken), Bids(wanted, ranks))
        partners = once(jnp.where(now.matching.partners < 0, granted, now.matching.partners))
        unranked = once(jnp.where(wanted[:, None] == lax.iota(jnp.int32, ports), 0, now.unranked))
        has_hope = over_ports(lax.max, jnp.where(taken, 0, unranked)) * (partners < 0)
        return _Ranking(now.rank + 1, Progress(partners, taken), has_hope.max() > 0, unranked)

    start = _Ranking(jnp.int32(0), nothing_matched(ports), jnp.array(True), jnp.maximum(queues, 0))
    return repeat_while(lambda now: now.goes_on, next_rank, start).matching.partners


def hrf() -> Scheduler:
    return stateless(_match)
