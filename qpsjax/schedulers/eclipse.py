"""Eclipse (Venkatakrishnan, Alizadeh and Viswanath, 2016): the most packets per slot, dark or lit.

Held for a slots, the best matching sends W(a), the weight of the MWM on min(q, a). Eclipse takes
the VOQ length a with the largest W(a) / (a + D), and the smallest on a tie. This search keeps an
upper bound on W for each length, and solves only while some length could still be the best.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from qpsjax import blocks
from qpsjax.model.matchings import nobody
from qpsjax.model.scheduler import Hold, Scheduler

# So many lengths are tried by their promise. The rest go from the shortest up, since a warm start
# is quickest from a near length.
_BY_PROMISE = 3


class _Search(NamedTuple):
    bounds: Array  # (N, N) on W of each VOQ's length; 0 once that cannot be the best
    prices: Any
    best: Hold
    weight: Array  # of the best
    solved: Array  # the lengths so far


def _beats(weight: Array, slots: Array, search: _Search, delay: Array) -> Array:
    """Whether it has a higher rate than the best so far, or the same in fewer slots."""
    own, other = slots + delay, search.best.slots + delay
    roughly = weight * other.astype(jnp.float32) - search.weight * own.astype(jnp.float32)
    # A small difference is exact in 32 bits, even if the products overflow.
    lead = jnp.where(abs(roughly) < 2**30, weight * other - search.weight * own, roughly)
    return (lead > 0) | ((lead == 0) & (slots < search.best.slots))


def _first_bounds(lengths: Array) -> Array:
    """No port sends more than its longest VOQ."""
    longest = jnp.stack([lengths.max(axis=0), lengths.max(axis=1)], axis=1)[..., None, None]
    nothing = jnp.zeros((2, *lengths.shape), jnp.int32)
    sums, _ = lax.scan(lambda sums, of: (sums + jnp.minimum(lengths, of), None), nothing, longest)
    return sums.min(axis=0)


def _step(
    prices: Any, key: Array, queues: Array, _: Any, reconfiguration: Array
) -> tuple[Any, Hold]:
    lengths = jnp.minimum(queues, (2**31 - 1) // len(queues))  # so that a weight fits in 32 bits

    def solve_next(search: _Search) -> _Search:
        rates = search.bounds / jnp.maximum(lengths + reconfiguration, 1)
        shortest = jnp.where(search.bounds > 0, lengths, 2**31 - 1).min()
        slots = jnp.where(search.solved < _BY_PROMISE, lengths.ravel()[rates.argmax()], shortest)
        capped = jnp.minimum(lengths, slots)
        prices, outputs = blocks.warm_mwm(search.prices, key, capped)
        weight = blocks.entries(capped, outputs).sum(dtype=jnp.int32)
        wins = _beats(weight, slots, search, reconfiguration)
        found = search._replace(best=Hold(outputs, slots), weight=weight)
        search = jax.tree.map(partial(jnp.where, wins), found, search)._replace(prices=prices)
        # Fewer slots send no more. In each further one, at most weight / slots pairs still send.
        further = jnp.maximum(lengths - slots, 0) * (weight // jnp.maximum(slots, 1))
        bounds = jnp.minimum(search.bounds, weight + further)
        is_open = _beats(bounds, lengths, search, reconfiguration)
        return search._replace(bounds=jnp.where(is_open, bounds, 0), solved=search.solved + 1)

    nothing = Hold(nobody(len(queues)), jnp.int32(1))
    start = _Search(_first_bounds(lengths), prices, nothing, jnp.int32(0), jnp.int32(0))
    found = lax.while_loop(lambda search: search.bounds.max() > 0, solve_next, start)
    return found.prices, found.best


def eclipse() -> Scheduler:
    """The Eclipse scheduler."""
    return Scheduler(blocks.initial_prices, _step)
