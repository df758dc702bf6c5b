"""The library's functions of a scheduler and one queue matrix."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from qpsjax.lowering.portable import never_stale, portable
from qpsjax.model.arguments import check_key
from qpsjax.model.matrices import check_shape, checked_queues
from qpsjax.model.packets import Arrivals
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.scheduler import Scheduler, outputs_of
from qpsjax.model.views import afresh
from qpsjax.schedulers import catalog
from qpsjax.settings.declared import SchedulerLike
from qpsjax.settings.schedulers import resolve
from qpsjax.theory.departure import DepartureCheck, departure_check


def scheduler(given: SchedulerLike) -> Scheduler:
    """The `Scheduler` for a name such as "qps-3", a function or an (init, step) pair."""
    return resolve(given).scheduler


def _on_device(queues: Any) -> Array:
    if isinstance(queues, jax.core.Tracer):
        check_shape("queues", queues.shape)
    else:
        queues = checked_queues(queues)
    return jnp.asarray(queues, jnp.int32)


def _first_slot(pair: Scheduler, key: Array, queues: Array) -> Array:
    state, arrivals = pair.init(len(queues)), Arrivals(matrix=queues)
    return outputs_of(pair.step(state, key, queues, arrivals, **afresh(pair.step, queues))[1])


_of_a_builtin = jax.jit(_first_slot, static_argnums=0)


def match(scheduler: SchedulerLike, key: Array, queues: ArrayLike) -> Array:
    """One slot from an (N, N) matrix of VOQ lengths: each input's output, or -1 for idle.

    A scheduler with state starts afresh, as if all these packets had just reached an empty
    switch. Of a `Hold` it gives the matching. Works inside `jit` and `vmap`.
    """
    check_key(key)
    pair = resolve(scheduler).scheduler
    if catalog.name_of(pair):
        return _of_a_builtin(pair, key, _on_device(queues))
    return never_stale(functools.partial(_first_slot, pair), key, _on_device(queues))


@standard_promotion()
def check_departure_inequality(
    scheduler: SchedulerLike,
    queues: ArrayLike,
    *,
    samples: int = 10_000,
    seed: int = 0,
    confidence: float = 0.999,
) -> DepartureCheck:
    """Tests the paper's Lemma 1 on one queue matrix, by Monte Carlo."""
    one_slot = portable(functools.partial(_first_slot, resolve(scheduler).scheduler))
    return departure_check(one_slot, queues, samples=samples, seed=seed, confidence=confidence)
