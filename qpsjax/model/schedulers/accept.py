"""The accepting phase of a round: each free port takes the best bid made to it.

In QPS inputs bid for outputs. In request-grant-accept a grant is an output's bid for an input.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax import limits
from qpsjax.model.batching import max_at, take
from qpsjax.model.kernels import once
from qpsjax.model.randomness import RANK_BITS
from qpsjax.model.schedulers.base import nobody

_UNBEATABLE = 2**32 - 1


class Progress(NamedTuple):
    partners: Array  # (N,) each bidder's partner so far, or -1
    taken: Array  # (N,) whether each port of the other side is matched


class Bids(NamedTuple):
    targets: Array  # (N,) -1 for no bid
    ranks: Array  # (N,) below 2^32 - 2, distinct among the bids for a port; the highest wins
    priorities: Array | None = None  # (N,) positive; compared before the ranks


def nothing_matched(ports: int) -> Progress:
    return Progress(nobody(ports), jnp.zeros(ports, bool))


def packed(bids: Bids) -> Bids:
    """The same order in one word, which saves a pass. Only a backlog's bits of a priority count."""
    if bids.priorities is None:
        return bids
    assert limits.MAX_INPUT_BACKLOG << RANK_BITS < 2**32
    return Bids(bids.targets, (bids.priorities.astype(jnp.uint32) - 1) << RANK_BITS | bids.ranks)


def _segment_max(
    taken: Array, targets: Array, bidding: Array, scores: Array
) -> tuple[Array, Array]:
    """Whether each bid is the best at a free port, and which ports are taken afterwards."""
    scores = scores.astype(jnp.uint32)
    floor = jnp.where(taken, jnp.uint32(_UNBEATABLE), jnp.uint32(0))
    best = max_at(floor, targets, jnp.where(bidding, scores, jnp.uint32(0)))
    return bidding & (take(best, targets) == scores), best > 0


def accept(now: Progress, bids: Bids) -> Progress:
    """A segment-max finds the best bid at each port."""
    bidding = (now.partners < 0) & (bids.targets >= 0)
    targets = jnp.maximum(bids.targets, 0)
    if bids.priorities is not None:
        bidding, _ = _segment_max(now.taken, targets, bidding, bids.priorities)
    won, taken = _segment_max(now.taken, targets, bidding, bids.ranks + 1)
    return Progress(once(jnp.where(won, bids.targets, now.partners)), taken)


def best_bids(bids: Bids) -> Array:
    """Whether each bid is the best at its port."""
    return accept(nothing_matched(len(bids.targets)), bids).partners >= 0
