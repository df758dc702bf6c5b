"""The check that every scheduler must pass, with plain words for the first thing wrong."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from qpsjax.model.arrivals import arrival_model
from qpsjax.model.kernels import compiler_options
from qpsjax.model.packets import Arrivals
from qpsjax.model.patterns import named_pattern
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.schedulers.base import Scheduler
from qpsjax.model.schedulers.custom import check_matchings
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic
from qpsjax.settings.declared import PORTS, SchedulerLike
from qpsjax.settings.fields import each
from qpsjax.settings.schedulers import resolve

# Empty queues, short ones, and an overload with long ones.
_LOADS = (0.0, 0.3, 0.7, 1.0)
_PATTERNS = ("uniform", "diagonal")
_SLOTS = 400


def _recording(scheduler: Scheduler) -> Scheduler:
    """Keeps each schedule in the state as it was given, before the switch cleans it."""

    def step(state: Any, key: Array, queues: Array, arrivals: Arrivals) -> tuple[Any, Array]:
        inner, outputs = scheduler.step(state[0], key, queues, arrivals)
        return (inner, queues, outputs), outputs

    def init(ports: int) -> Any:
        zeros = jax.numpy.zeros((ports, ports), "int32")
        return scheduler.init(ports), zeros, zeros[0]

    def reserve(state: Any, capacity: int) -> Any:
        return (scheduler.reserve(state[0], capacity), *state[1:]) if scheduler.reserve else state

    return Scheduler(init, step, reserve)


@standard_promotion()
def _check_at(scheduler: Scheduler, ports: int, seed: int) -> None:
    traffics = [
        Traffic("bernoulli", named_pattern(name, ports), load)
        for load in _LOADS
        for name in _PATTERNS
    ]
    switch = Switch(_recording(scheduler), arrival_model(traffics[0]), ports, capacity=_SLOTS)
    tables = jax.tree.map(lambda *rows: np.stack(rows), *map(switch.arrivals.tabulate, traffics))

    def until_fault(table: Any, key: Array) -> Any:
        def one_slot(now: Any) -> Any:
            state, slot = switch.step(table, now[0])
            return state, slot.is_matching

        start = (switch.init(table, key), True)
        state, _ = lax.while_loop(lambda now: now[1] & (now[0].slot < _SLOTS), one_slot, start)
        return state.scheduler[1:]

    run = jax.jit(jax.vmap(until_fault), compiler_options=compiler_options(jax.default_backend()))
    found = jax.device_get(run(tables, jax.random.split(jax.random.key(seed), len(traffics))))
    for queues, outputs in zip(*found, strict=True):
        check_matchings(outputs[None], queues)


def check_scheduler(
    scheduler: SchedulerLike, *, ports: int | Sequence[int] = (2, 5, 16), seed: int = 0
) -> None:
    """Runs a scheduler on idle, light and overloaded switches of these sizes.

    Raises:
        InputError: it cannot be traced, gives the wrong shape or type, changes the form of its
            state, or gives a schedule that is not a matching. The message shows the case.
    """
    pair = resolve(scheduler).scheduler
    for size in each(PORTS).check("ports", ports):
        _check_at(pair, size, seed)
