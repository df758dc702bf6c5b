"""Propose and accept: in each round, each free port takes the best bid made to it.

In QPS inputs bid for outputs. In request-grant-accept a grant is an output's bid for an input.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from qpsjax import limits
from qpsjax.blocks import weights
from qpsjax.errors import InputError
from qpsjax.lowering.hints import with_shortcut
from qpsjax.model.matchings import inverse, nobody
from qpsjax.model.packets import IN_RANGE, spread
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.randomness import RANK_BITS, RANK_WORDS, bits, shuffled_ranks

_UNBEATABLE = 2**32 - 1
# Past this many rounds a loop compiles much faster than straight-line code.
UNROLLED_ROUNDS = 4


class PartialMatching(NamedTuple):
    """A matching as it stands between two rounds."""

    partners: Array  # (N,) each bidder's partner so far, or -1
    taken: Array  # (N,) whether each port of the other side is matched


class Bids(NamedTuple):
    """The bid that each port of one side makes in a round."""

    targets: Array  # (N,) -1 for no bid
    ranks: Array  # (N,) below 2^32 - 2, distinct among the bids for a port; the highest wins
    priorities: Array | None = None  # (N,) positive; compared before the ranks


def nothing_matched(ports: int) -> PartialMatching:
    """The matching before the first round."""
    return PartialMatching(nobody(ports), jnp.zeros(ports, bool))


def random_ranks(key: Array, shape: tuple[int, ...], stream: Array | int = 1) -> Array:
    """Random ranks for breaking ties, distinct along the last axis.

    Samplers read stream 0 of a key, so they may share it.
    """
    return shuffled_ranks(bits(key, (*shape[:-1], RANK_WORDS), block=stream), shape[-1])


def packed(bids: Bids) -> Bids:
    """The same bids in one word each, which saves a pass. No priority may exceed a backlog."""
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
    best = floor.at[targets].max(jnp.where(bidding, scores, jnp.uint32(0)), **IN_RANGE)
    return bidding & (best.at[targets].get(**IN_RANGE) == scores), best > 0


def accept(now: PartialMatching, bids: Bids) -> PartialMatching:
    """The matching after one more round. Only ports without a partner bid."""
    bidding = (now.partners < 0) & (bids.targets >= 0)
    targets = spread(bids.targets)
    if bids.priorities is not None:
        bidding, _ = _segment_max(now.taken, targets, bidding, bids.priorities)
    won, taken = _segment_max(now.taken, targets, bidding, bids.ranks + 1)
    return PartialMatching(jnp.where(won, bids.targets, now.partners), taken)


def winners(bids: Bids) -> Array:
    """The matching that one round makes."""
    return accept(nothing_matched(len(bids.targets)), bids).partners


def from_matching(outputs: Array) -> PartialMatching:
    """A given matching, as the start of further rounds."""
    return PartialMatching(outputs, inverse(jnp.minimum(outputs, len(outputs) - 1)) >= 0)


def accept_in_rounds(bids: Bids, start: PartialMatching | None = None) -> Array:
    """Each bidder's partner after one round for each row of (rounds, N) bids."""
    rounds, ports = bids.targets.shape
    now = start or nothing_matched(ports)
    unroll = rounds <= UNROLLED_ROUNDS
    return lax.scan(lambda now, row: (accept(now, row), None), now, bids, unroll=unroll)[0].partners


def _by_priority(bids: Bids, priorities: Array, start: PartialMatching | None) -> Array:
    """`accept_in_rounds` for any real priorities. Small whole ones, such as lengths, are packed."""
    order = weights.as_ordered_integers(priorities)

    def in_two_passes() -> Array:
        unsigned = jnp.clip(order, 1 - 2**31, 2**31 - 2).astype(jnp.uint32) ^ jnp.uint32(2**31)
        return accept_in_rounds(bids._replace(priorities=unsigned), start)

    def in_one_pass() -> Array:
        return accept_in_rounds(packed(bids._replace(priorities=order + 1)), start)

    if weights.has_floats(priorities):
        return in_two_passes()
    is_large = order.astype(jnp.uint32).max() >= limits.MAX_INPUT_BACKLOG  # or negative
    return with_shortcut(is_large, in_two_passes, in_one_pass)


@standard_promotion()
def propose_accept(
    key: Array,
    proposals: ArrayLike,
    priorities: ArrayLike | None = None,
    start: ArrayLike | None = None,
) -> Array:
    """Rounds in which unmatched inputs propose, and each free output accepts one proposal.

    Args:
        key: breaks ties. It may be the one that drew the proposals.
        proposals: (rounds, N), or (N,) for one round: each input's output, or -1 for none.
        priorities: real numbers of the same shape. An output accepts the highest.
        start: a matching to extend.
    """
    shape = jnp.asarray(proposals).shape
    ports = shape[-1] if shape else 0
    if not 0 < ports <= limits.MAX_PORTS or 0 in shape:
        raise InputError(
            f"proposals: must be (rounds, N) or (N,), N up to {limits.MAX_PORTS}; got {shape}"
        )
    targets = jnp.atleast_2d(weights.port_numbers("proposals", proposals, ports, ranks=(1, 2)))
    has_invalid = (targets < -1) | (targets >= ports)
    bids = Bids(jnp.where(has_invalid, -1, targets), random_ranks(key, targets.shape))
    now = None if start is None else from_matching(weights.port_numbers("start", start, ports))
    if now:
        has_invalid |= now.partners < -1
    if priorities is None:
        outputs = accept_in_rounds(bids, now)
    else:
        if (given := weights.real("priorities", priorities)).shape != shape:
            raise InputError(f"priorities: must be {shape}, like proposals; got {given.shape}")
        has_invalid |= weights.is_invalid(given) & (targets >= 0)
        outputs = _by_priority(bids, given.reshape(targets.shape), now)
    return jnp.where(has_invalid.any(axis=0), weights.INVALID_PORT, outputs)
