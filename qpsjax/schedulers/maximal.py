"""Greedy matching over the non-empty VOQs in uniformly random order. No state.

Give each VOQ a uniform priority. The greedy matching is then the only stable one, so deferred
acceptance finds it: outputs bid for their VOQs in falling priority, and each input holds its
best bid so far. Only the priorities that are bid need to be drawn, as order statistics.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.blocks.loops import repeat_while
from qpsjax.model import bitsets
from qpsjax.model.matchings import all_ports, nobody
from qpsjax.model.packets import IN_RANGE
from qpsjax.model.randomness import bits
from qpsjax.model.scheduler import Scheduler, stateless

# A bid is a priority above the bidder's number, which makes it unique and says whose it is.
_PORT_BITS = 10
_PRIORITY_STEPS = 2**21 - 1


class _Auction(NamedTuple):
    turn: Array
    untried: Array  # (words, N) each output's inputs that it has not bid for
    log_priority: Array  # (N,) of each output's last bid
    target: Array  # (N,) the input of that bid
    bid: Array  # (N,)
    best: Array  # (N,) the bid each input holds, or -1
    eager: Array  # (N,) outputs that are not held and have an input left


def _bid_again(key: Array, now: _Auction) -> _Auction:
    ports = len(now.best)
    pick, gap = bits(key, (2, ports), block=now.turn)
    chosen = bitsets.random_member(now.untried, pick)
    # The highest of d uniforms below p is p * U^(1/d).
    choices = jnp.maximum(bitsets.sizes(now.untried), 1).astype(jnp.float32)
    fall = jnp.log((gap.astype(jnp.float32) + 0.5) * 2.0**-32) / choices
    log_priority = now.log_priority + jnp.where(now.eager, fall, 0)
    steps = (jnp.exp(log_priority) * _PRIORITY_STEPS).astype(jnp.int32)
    bid = jnp.where(now.eager, steps << _PORT_BITS | all_ports(ports), now.bid)
    target = jnp.where(now.eager, chosen, now.target)
    untried = now.untried & ~bitsets.singletons(target, ports)
    best = now.best.at[target].max(bid, **IN_RANGE)
    eager = (best[target] != bid) & untried.any(axis=0)
    return _Auction(now.turn + 1, untried, log_priority, target, bid, best, eager)


def _match(key: Array, queues: Array) -> Array:
    ports = len(queues)
    untried = bitsets.pack(queues > 0)
    zeros, none = jnp.zeros(ports, jnp.int32), nobody(ports)
    start = _Auction(
        jnp.int32(0), untried, zeros.astype(jnp.float32), zeros, none, none, untried.any(axis=0)
    )
    best = repeat_while(lambda now: now.eager.any(), lambda now: _bid_again(key, now), start).best
    return jnp.where(best >= 0, best % 2**_PORT_BITS, -1)


def maximal() -> Scheduler:
    """The scheduler of random maximal matchings."""
    return stateless(_match)
