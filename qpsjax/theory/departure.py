"""A Monte Carlo check of Lemma 1: E[sum of q_ij D†_ij] >= sum of q_ij, on one queue matrix."""

import dataclasses
import numbers
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.model.matrices import checked_queues
from qpsjax.schedulers.custom import check_matchings, checked_outputs
from qpsjax.theory.neighbourhood import neighbourhood_sums

Match = Callable[[jax.Array, jax.Array], jax.Array]

_MAX_SAMPLES = 2**25
_MAX_SEED = 2**32 - 1

# A scheduler may hold a few (N, N) arrays per sample.
_VOQS_PER_BATCH = 2**22

# Large stakes detect a steady shortfall soonest, small ones a shortfall under noise.
_STAKES = 0.9 * 0.5 ** np.arange(12)


@dataclasses.dataclass(frozen=True)
class DepartureCheck:
    """`holds` is False only if the samples refute `left_side >= right_side`."""

    holds: bool
    left_side: float  # the mean over samples of the sum of q_ij D†_ij
    standard_error: float  # of left_side
    right_side: int  # the sum of q_ij
    samples: int


def departure_check(
    match: Match,
    queues: ArrayLike,
    *,
    samples: int = 10_000,
    seed: int = 0,
    confidence: float = 0.999,
) -> DepartureCheck:
    """Tests `match(key, queues)`, a traceable function that gives each input's output or -1.

    A scheduler that meets the inequality, even with equality, passes with probability at least
    `confidence`.
    """
    lengths = checked_queues(queues)
    samples = values.whole("samples", samples, 2, _MAX_SAMPLES)
    seed = values.whole("seed", seed, 0, _MAX_SEED)
    if not (isinstance(confidence, numbers.Real) and 0 < confidence < 1):
        raise InputError(f"confidence: must lie strictly between 0 and 1, got {confidence!r}")

    # Neighbourhood is symmetric, so a departure from (i, j) adds Q†_ij to the left side.
    worth = np.where(lengths > 0, neighbourhood_sums(lengths), 0)
    inputs = np.arange(len(lengths))
    right_side = int(lengths.sum())
    surplus = np.concatenate(
        [
            np.where(outputs >= 0, worth[inputs, outputs], 0).sum(axis=1) - right_side
            for outputs in _matchings(match, lengths, samples, seed)
        ]
    )
    return DepartureCheck(
        holds=not _mean_is_negative(surplus / max(right_side, 1), confidence),
        left_side=right_side + float(surplus.mean()),
        standard_error=float(surplus.std(ddof=1) / np.sqrt(samples)),
        right_side=right_side,
        samples=samples,
    )


def _mean_is_negative(values: np.ndarray, confidence: float) -> bool:
    """Whether i.i.d. values of at most 1 show that their mean is below 0.

    If it is not, the product of (1 - stake * value) has mean at most 1, and Markov's inequality
    limits how often it is large. A t-test would not do: on lopsided queues QPS-1 makes up for many
    small shortfalls by a rare large surplus, which the sample may miss.
    """
    log_products = [np.log1p(-stake * values).sum() for stake in _STAKES]
    return bool(np.logaddexp.reduce(log_products) - np.log(len(_STAKES)) > -np.log1p(-confidence))


def _matchings(match: Match, lengths: np.ndarray, samples: int, seed: int) -> Iterator[np.ndarray]:
    """Valid matchings, in (batch, N) pieces."""
    batch = min(samples, _VOQS_PER_BATCH // lengths.size)

    @jax.jit
    def draw(key: jax.Array, first: jax.Array, queues: jax.Array) -> jax.Array:
        def one(index: jax.Array) -> jax.Array:
            return checked_outputs(match(jax.random.fold_in(key, index), queues), len(queues))

        return jax.vmap(one)(first + jnp.arange(batch))

    key, queues = jax.random.key(seed), jnp.asarray(lengths, jnp.int32)
    for first in range(0, samples, batch):
        outputs = np.asarray(draw(key, first, queues), np.int64)[: samples - first]
        check_matchings(outputs, lengths)
        yield outputs
