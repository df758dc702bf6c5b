"""The check that every scheduler must pass, with plain words for the first thing wrong."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from qpsjax import forks
from qpsjax.blocks.pool import pools_in
from qpsjax.engine.reading import read
from qpsjax.errors import InputError
from qpsjax.lowering import tracing
from qpsjax.lowering.compiler import LOG, Order, compiled
from qpsjax.lowering.forms import Form
from qpsjax.lowering.obstacles import advice
from qpsjax.lowering.rewrite import rewritten
from qpsjax.model.arrivals import Table, arrival_model
from qpsjax.model.packets import Arrivals
from qpsjax.model.patterns import named_pattern
from qpsjax.model.promotion import standard_promotion, without_users_mesh
from qpsjax.model.scheduler import Bookkeeping, Scheduler
from qpsjax.model.sizes import from_points
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic
from qpsjax.model.views import asking_for, needs_messages, views_of
from qpsjax.schedulers.custom import check_matchings
from qpsjax.settings.declared import PORTS, SchedulerLike
from qpsjax.settings.fields import each
from qpsjax.settings.schedulers import resolve

# Empty queues, short ones, and an overload with long ones.
_LOADS = (0.0, 0.3, 0.7, 1.0)
_PATTERNS = ("uniform", "diagonal")
_SLOTS = 400
_NO_RESERVE = "a pool with no room, so each draw reads all the queues; give it blocks.reserve"


def _recording(scheduler: Scheduler) -> Scheduler:
    """Keeps each schedule in the state as it was given, before the switch cleans it."""

    def step(
        state: Any, key: Array, queues: Array, arrivals: Arrivals, **views: Array
    ) -> tuple[Any, Array]:
        inner, outputs = scheduler.step(state[0], key, queues, arrivals, **views)
        return (inner, queues, outputs), outputs

    def init(ports: int) -> Any:
        zeros = jax.numpy.zeros((ports, ports), "int32")
        return scheduler.init(ports), zeros, zeros[0]

    def reserve(state: Any, capacity: int) -> Any:
        return (scheduler.reserve(state[0], capacity), *state[1:]) if scheduler.reserve else state

    finds_its_own = isinstance(scheduler.reserve, Bookkeeping)
    asking = asking_for(views_of(scheduler.step), step)
    return Scheduler(init, asking, scheduler.reserve if finds_its_own else reserve)


def _slow_parts(switch: Switch, table: Table) -> tuple[str, ...]:
    reading = read(switch, table)
    lacks_room = any(not pool.outputs.size for pool in pools_in(reading.state.scheduler))
    return reading.obstacles + (_NO_RESERVE,) * lacks_room


@standard_promotion()
def _check_at(scheduler: Scheduler, ports: int, seed: int) -> tuple[str, ...]:
    """Gives what slows it down."""
    sizes = from_points("", [1, 8], [0.5, 1]) if needs_messages(scheduler.step) else None
    traffics = [
        Traffic("messages" if sizes else "bernoulli", named_pattern(name, ports), load, sizes=sizes)
        for load in _LOADS
        for name in _PATTERNS
    ]
    model = arrival_model(traffics[0])
    switch = Switch(_recording(scheduler), model, ports, capacity=_SLOTS, moment=tracing.now())
    tables = jax.tree.map(lambda *rows: np.stack(rows), *map(switch.arrivals.tabulate, traffics))

    def until_fault(table: Table, key: Array) -> Any:
        def one_slot(now: Any) -> Any:
            state, slot = switch.step(table, now[0])
            return state, slot.is_matching

        start = (switch.init(table, key), True)
        state, is_sound = lax.while_loop(
            lambda now: now[1] & (now[0].slot < _SLOTS), one_slot, start
        )
        return *state.scheduler[1:], is_sound

    slow_parts = _slow_parts(switch, switch.arrivals.tabulate(traffics[0]))
    keys = jax.random.split(jax.random.key(seed), len(traffics))

    def lower(form: Form) -> jax.stages.Lowered:
        return jax.jit(rewritten(jax.vmap(until_fault), form, switch.moment)).lower(tables, keys)

    order = Order(switch.moment, jax.default_backend(), Form.PORTABLE, True, lower)
    found = jax.device_get(compiled(order)(tables, keys))
    for queues, outputs, is_sound in zip(*found, strict=True):
        check_matchings(outputs[None], queues)
        if not is_sound:
            raise InputError(
                "scheduler: its pool lost count of the packets. Draw once a slot, send only to "
                "outputs that were drawn, and keep `pool_after(outputs)` as the next pool"
            )
    return slow_parts


@without_users_mesh()
def check_scheduler(
    scheduler: SchedulerLike, *, ports: int | Sequence[int] = (2, 5, 16), seed: int = 0
) -> None:
    """Runs a scheduler on idle, light and overloaded switches of these sizes.

    If something keeps it from the fastest form, it logs a warning that says what to use instead.

    Raises:
        InputError: it cannot be traced, gives the wrong shape or type, changes the form of its
            state, or gives a schedule that is not a matching. The message shows the case.
    """
    forks.refuse_if_stranded()
    named, sizes = resolve(scheduler), each(PORTS).check("ports", ports)
    slow_parts = [part for size in sizes for part in _check_at(named.scheduler, size, seed)]
    if slow_parts:
        LOG.warning(advice(named.name, slow_parts))
