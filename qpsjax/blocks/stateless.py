"""Whole matchings on weights of the user's choosing, from scratch."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from qpsjax import limits, values
from qpsjax.blocks import hungarian
from qpsjax.blocks.accept import propose_accept
from qpsjax.blocks.samplers import draw_outputs
from qpsjax.blocks.weights import (
    INVALID_PORT,
    as_scaled_integers,
    entries,
    flagged_if_invalid,
    has_floats,
    is_invalid,
    square,
)
from qpsjax.errors import InputError
from qpsjax.model.promotion import entry_point


@entry_point
def max_weight_matching(key: Array, weights: ArrayLike) -> Array:
    """The matching of the largest total weight: each input's output, or -1 for idle.

    `weights` is (N, N), and pairs whose weight is not positive stay unmatched. Ties fall by `key`.
    Whole weights below 2^29 count exactly, and others to about 2^-29 of the largest.
    """
    given = square("weights", weights)
    return flagged_if_invalid(given, hungarian.heaviest(key, as_scaled_integers(given)))


@entry_point
def qps_rounds(
    key: Array, proposal_weights: ArrayLike, accept_weights: ArrayLike, rounds: int = 3
) -> Array:
    """Rounds of QPS: each input's output, or -1 for idle. With the queues as both, it is QPS-r.

    An unmatched input proposes to an output in proportion to its row of `proposal_weights`, and
    never where that is not positive. A free output accepts the proposal with the largest of
    `accept_weights`, ties at random. Both are (N, N).
    """
    proposing = square("proposal_weights", proposal_weights)
    accepting = square("accept_weights", accept_weights)
    if proposing.shape != accepting.shape:
        raise InputError(f"accept_weights: must be {proposing.shape}, like proposal_weights")
    drawn = draw_outputs(key, proposing, values.whole("rounds", rounds, 1, limits.MAX_ROUNDS))
    outputs = flagged_if_invalid(proposing, propose_accept(key, drawn, entries(accepting, drawn)))
    if not has_floats(accepting):
        return outputs
    return jnp.where((is_invalid(accepting) & (proposing > 0)).any(), INVALID_PORT, outputs)
