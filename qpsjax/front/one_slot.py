"""The library's functions of a scheduler and one queue matrix."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.front.schedulers import resolve
from qpsjax.model.packets import Arrivals
from qpsjax.model.schedulers.base import Scheduler
from qpsjax.theory.departure import DepartureCheck, departure_check


def scheduler(given: Any) -> Scheduler:
    """The `Scheduler` for a name such as "qps-3", a function or an (init, step) pair."""
    return resolve(given).scheduler


def _checked_queues(queues: Any) -> Array:
    try:
        matrix = queues if isinstance(queues, jax.core.Tracer) else np.asarray(queues)
    except ValueError:
        raise InputError("queues: must be a square matrix; its rows differ in length") from None
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
    if not square or not limits.MIN_PORTS <= matrix.shape[0] <= limits.MAX_PORTS:
        raise InputError(
            f"queues: must be (N, N) with N from {limits.MIN_PORTS} to {limits.MAX_PORTS}, "
            f"got shape {matrix.shape}"
        )
    if isinstance(matrix, np.ndarray):
        if matrix.dtype.kind not in "biuf" or not np.all((matrix >= 0) & (matrix == matrix // 1)):
            raise InputError("queues: lengths must be whole numbers, and not negative")
        if matrix.max() > limits.MAX_MATCH_LENGTH or matrix.sum(axis=1, dtype=float).max() >= 2**31:
            raise InputError("queues: a VOQ may hold up to 2^29 packets, and an input under 2^31")
    return jnp.asarray(matrix, jnp.int32)


@functools.partial(jax.jit, static_argnums=0)
def _match(pair: Scheduler, key: Array, queues: Array) -> Array:
    return pair.step(pair.init(len(queues)), key, queues, Arrivals(matrix=queues))[1]


def match(scheduler: Any, key: Array, queues: Any) -> Array:
    """One slot from an (N, N) matrix of VOQ lengths: each input's output, or -1 for idle.

    A scheduler with state starts afresh, as if all these packets had just reached an empty
    switch. Works inside `jit` and `vmap`.
    """
    return _match(resolve(scheduler).scheduler, key, _checked_queues(queues))


def check_departure_inequality(
    scheduler: Any, queues: Any, *, samples: int = 10_000, seed: int = 0, confidence: float = 0.999
) -> DepartureCheck:
    """Tests the paper's Lemma 1 on one queue matrix, by Monte Carlo."""
    one_slot = functools.partial(_match, resolve(scheduler).scheduler)
    matrix = np.asarray(_checked_queues(queues))
    return departure_check(one_slot, matrix, samples=samples, seed=seed, confidence=confidence)
