"""Building blocks for a user's scheduler: MWM and QPS on weights of the user's choosing."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from qpsjax import limits, values
from qpsjax.errors import InputError
from qpsjax.model.batching import take
from qpsjax.model.kernels import once
from qpsjax.model.matrices import check_shape
from qpsjax.model.packets import voq_index
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.randomness import RANK_WORDS, bits, shuffled_ranks
from qpsjax.model.schedulers import mwm, qps, samplers
from qpsjax.model.schedulers.accept import Bids

_LARGEST = float(jnp.finfo(jnp.float32).max)
_WEIGHT_BITS = limits.MAX_MATCH_LENGTH.bit_length() - 1
# What every input gets if a weight is NaN. It is no matching, so a run stops instead of going on.
_VOID = -2


def _checked(name: str, given: ArrayLike) -> Array:
    weights = jnp.asarray(given)
    check_shape(name, weights.shape)
    if jnp.iscomplexobj(weights):
        raise InputError(f"{name}: must be real numbers")
    if not isinstance(weights, jax.core.Tracer) and jnp.isnan(weights).any():
        raise InputError(f"{name}: one of them is NaN")
    return weights


def _finite(weights: Array, low: float) -> Array:
    return once(jnp.clip(weights.astype(jnp.float32), low, _LARGEST))


@standard_promotion()
def max_weight_matching(key: Array, weights: ArrayLike) -> Array:
    """The matching of the largest total weight: each input's output, or -1 for idle.

    `weights` is (N, N), and pairs whose weight is not positive stay unmatched. Ties fall by `key`.
    Whole weights below 2^29 count exactly, and others to about 2^-29 of the largest.
    """
    given = _checked("weights", weights)
    positive = _finite(given, 0)
    # Scaling by a power of two keeps equal sums equal.
    mantissas, exponents = jnp.frexp(positive)
    shifts = jnp.minimum(exponents - jnp.frexp(positive.max())[1], 0) + _WEIGHT_BITS
    whole = jnp.ceil(mantissas * (1 << jnp.maximum(shifts, 0))).astype(jnp.int32)
    if jnp.issubdtype(given.dtype, jnp.integer):
        is_exact = positive.max() <= limits.MAX_MATCH_LENGTH - 2**6
        whole = jnp.where(is_exact, jnp.maximum(given, 0).astype(jnp.int32), whole)
    return jnp.where(jnp.isnan(given).any(), _VOID, mwm.heaviest(key, once(whole)))


def _in_order(numbers: Array) -> Array:
    """Positive words that compare as these finite floats do."""
    words = lax.bitcast_convert_type(jnp.where(numbers == 0, 0.0, numbers), jnp.uint32)
    return jnp.where(numbers < 0, ~words, words | jnp.uint32(2**31))


@standard_promotion()
def qps_rounds(
    key: Array, proposal_weights: ArrayLike, accept_weights: ArrayLike, rounds: int = 3
) -> Array:
    """Rounds of QPS: each input's output, or -1 for idle. With the queues as both, it is QPS-r.

    An unmatched input proposes to an output in proportion to its row of `proposal_weights`, and
    never where that is not positive. A free output accepts the proposal with the largest of
    `accept_weights`, ties at random. Both are (N, N).
    """
    proposing = _checked("proposal_weights", proposal_weights)
    accepting = _checked("accept_weights", accept_weights)
    if proposing.shape != accepting.shape:
        raise InputError(f"accept_weights: must be {proposing.shape}, like proposal_weights")
    rounds, positive = values.whole("rounds", rounds, 1, limits.MAX_ROUNDS), _finite(proposing, 0)
    # Rows shrink to their square root's size, where sums cannot overflow.
    scale = lax.rsqrt(jnp.maximum(positive.max(axis=1, keepdims=True), 1e-37))
    drawn = samplers.by_gumbel_max(key, once(positive * scale), rounds)
    offered = take(_finite(accepting, -_LARGEST).reshape(-1), voq_index(drawn))
    ranks = shuffled_ranks(bits(key, (rounds, RANK_WORDS), block=1), len(positive))
    outputs = qps.all_rounds(Bids(drawn, ranks, _in_order(offered)))
    is_void = jnp.isnan(proposing).any() | (jnp.isnan(accepting) & (positive > 0)).any()
    return jnp.where(is_void, _VOID, outputs)
