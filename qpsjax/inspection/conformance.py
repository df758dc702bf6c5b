"""The check that every scheduler must pass, with plain words for the first thing wrong."""

import functools
import logging
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax import forks
from qpsjax.blocks.pool import pools_in
from qpsjax.engine.introspection import inspected
from qpsjax.errors import InputError, QpsjaxError
from qpsjax.inspection.comparison import Cause, Comparison, Difference, EnginePrograms
from qpsjax.lowering import tracing
from qpsjax.lowering.compiler import LOG as SPEED_LOG
from qpsjax.lowering.obstacles import advice
from qpsjax.model.arrivals import Table, arrival_model
from qpsjax.model.matchings import nobody
from qpsjax.model.packets import Arrivals
from qpsjax.model.patterns import named_pattern
from qpsjax.model.promotion import standard_promotion, without_users_mesh
from qpsjax.model.scheduler import Hold, Scheduler
from qpsjax.model.sizes import from_points
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic
from qpsjax.model.views import asking_for, needs_messages, views_of
from qpsjax.schedulers.custom import check_matchings
from qpsjax.settings.declared import PORTS, SchedulerLike
from qpsjax.settings.fields import each
from qpsjax.settings.own_holds import for_own_holds, gives_hold
from qpsjax.settings.schedulers import resolve

LOG = logging.getLogger("qpsjax")
# Under each pattern the load rises: empty queues, short ones, and an overload with long ones.
_SLOTS_BY_LOAD = {0.0: 20, 0.3: 100, 0.7: 100, 1.0: 400}
_PATTERNS = ("uniform", "diagonal")
_NO_RESERVE = "a pool with no room, so each draw reads all the queues; give it blocks.reserve"
_WARNINGS = {
    Cause.ROUNDING: (
        "the scheduler %s leaves some choices to the last bits of floats, so its schedules can "
        "change with the device and the number of replicas; break ties with whole or random numbers"
    ),
    Cause.UNREPEATABLE: (
        "the scheduler %s gave different results for the same arguments, so it cannot be compared "
        "with plain JAX; it calls code outside JAX, or draws random numbers without the given key"
    ),
}


class _Recorded(NamedTuple):
    """A scheduler's state, with what it saw and gave in a slot, before the switch cleans that."""

    own: Any
    queues: Array
    given: Hold


class _PlainSlot(NamedTuple):
    """One slot in plain JAX."""

    state: SwitchState
    is_sound: Array  # the scheduler gave a matching, and its pool lists the packets that wait
    queues: Array
    given: Hold


class _Findings(NamedTuple):
    slow_parts: tuple[str, ...]
    causes: set[Cause]  # of the differences from plain JAX that are no fault of qpsjax


def _plain_slot(switch: Switch, table: Table, state: SwitchState) -> _PlainSlot:
    def step(
        state: _Recorded, key: Array, queues: Array, arrivals: Arrivals, **views: Array
    ) -> tuple[_Recorded, Array]:
        own, outputs = switch.scheduler.step(state.own, key, queues, arrivals, **views)
        given = outputs if isinstance(outputs, Hold) else Hold(outputs, jnp.int32(1))
        return _Recorded(own, queues, given), outputs

    recording = switch.scheduler._replace(step=asking_for(views_of(switch.scheduler.step), step))
    nothing = Hold(nobody(switch.ports), jnp.int32(1))
    state = state._replace(scheduler=_Recorded(state.scheduler, state.queues, nothing))
    after, slot = switch._replace(scheduler=recording).step(table, state)
    own, queues, given = after.scheduler
    return _PlainSlot(after._replace(scheduler=own), slot.is_matching, queues, given)


def _refuse_if_unsound(slots: _PlainSlot) -> None:
    if (is_sound := np.asarray(slots.is_sound)).all():
        return
    replica = is_sound.argmin()
    queues, outputs, hold = (np.asarray(part)[replica] for part in (slots.queues, *slots.given))
    check_matchings(outputs[None], queues)
    if hold < 0:
        raise InputError(f"scheduler: it gave a Hold of negative slots for the queues\n{queues}")
    raise InputError(
        "scheduler: its pool lost count of the packets. Draw once a slot, send only to "
        "outputs that were drawn, and keep `pool_after(outputs)` as the next pool"
    )


def _described(difference: Difference, slots: _PlainSlot) -> str:
    queues = np.asarray(slots.queues)[difference.replica]
    sent = [queues - state.queues for state in (difference.compiled, difference.plain)]
    compiled, plain = (np.where(rows.any(axis=1), rows.argmax(axis=1), -1) for rows in sent)
    if np.array_equal(compiled, plain):
        return f"`step` gave another state than in plain JAX, for the queues\n{queues}"
    return f"It sent to {compiled} where plain JAX sends to {plain}, for the queues\n{queues}"


def _refuse_difference(description: str) -> NoReturn:
    raise QpsjaxError(
        "scheduler: as qpsjax compiles it, it is not the same as in plain JAX, so do not trust its "
        "results. Rounding does not explain this. Unless it sets one cell to two values at once "
        f"on a GPU, this is a fault of qpsjax: please report it. {description}"
    )


def _check_init(switch: Switch, table: Table, states: SwitchState) -> set[Cause]:
    """Compares the scheduler's part of the engine's empty switches with plain JAX's."""

    def initial(table: Table, state: SwitchState) -> Any:
        return switch.init(table, state.scheduler_key).scheduler

    with tracing.using_version(switch.code_version):
        plain = jax.jit(jax.vmap(initial, (None, 0)))(table, states)
    found = Comparison(initial, switch.code_version).differences(
        table, states, plain, states.scheduler
    )
    causes = {difference.cause for difference in islice(found, 1)}  # all replicas start alike
    if Cause.UNEXPLAINED in causes:
        _refuse_difference("`init` gave another state than in plain JAX")
    return causes


def _check_slots(switch: Switch, engine: EnginePrograms, runs: list[list[Table]]) -> set[Cause]:
    """Runs from empty switches, with a table for each slot. Plain JAX's state is the one kept."""
    in_plain_jax = jax.jit(jax.vmap(functools.partial(_plain_slot, switch), (None, 0)))
    comparison = Comparison(lambda *given: switch.step(*given)[0], switch.code_version)
    causes: set[Cause] = set()
    for tables in runs:
        states = engine.initial_states
        for table in tables:
            with tracing.using_version(switch.code_version):
                slots = in_plain_jax(table, states)
            _refuse_if_unsound(slots)
            can_compare = Cause.UNREPEATABLE not in causes
            for compiled in engine.next_states(table, states) if can_compare else []:
                for difference in comparison.differences(table, states, slots.state, compiled):
                    if difference.cause is Cause.UNEXPLAINED:
                        _refuse_difference(_described(difference, slots))
                    causes.add(difference.cause)
            states = slots.state
    return causes


@standard_promotion()
def _check_at(scheduler: Scheduler, ports: int, seed: int) -> _Findings:
    sizes = from_points("", [1, 8], [0.5, 1]) if needs_messages(scheduler.step) else None

    def traffic(pattern: str, load: float) -> Traffic:
        arrivals = "messages" if sizes else "bernoulli"
        return Traffic(arrivals, named_pattern(pattern, ports), load, sizes=sizes)

    model = arrival_model(traffic(_PATTERNS[0], 0.0))
    runs: list[list[Table]] = [[] for _ in _PATTERNS]
    for tables, pattern in zip(runs, _PATTERNS, strict=True):
        for load, slots in _SLOTS_BY_LOAD.items():
            tables += [jax.tree.map(jnp.asarray, model.tabulate(traffic(pattern, load)))] * slots
    switch = Switch(
        scheduler, model, ports, capacity=len(runs[0]), code_version=tracing.new_code_version()
    )
    if gives_hold(scheduler, ports, switch.code_version):
        switch = switch._replace(fabric=for_own_holds("", switch.fabric), scheduler_holds=True)
    table = runs[0][0]
    facts = inspected(switch, table)
    engine = EnginePrograms(switch, table, seed)
    causes = _check_init(switch, table, engine.initial_states) | _check_slots(switch, engine, runs)
    lacks_room = any(not pool.outputs.size for pool in pools_in(facts.state.scheduler))
    return _Findings(facts.obstacles + (_NO_RESERVE,) * lacks_room, causes)


@without_users_mesh()
def check_scheduler(
    scheduler: SchedulerLike, *, ports: int | Sequence[int] = (2, 5, 16), seed: int = 0
) -> None:
    """Runs a scheduler on idle, light and overloaded switches of these sizes.

    In every slot it compares the engine's own compiled programs with the same code in plain JAX.
    It logs a warning if the rounding of floats makes them choose differently, and another if
    something keeps the scheduler from the fastest form, which says what to use instead.

    Raises:
        InputError: it cannot be traced, gives the wrong shape or type, changes the form of its
            state, or gives a schedule that is not a matching. The message shows the case.
        QpsjaxError: the compiled scheduler differs from plain JAX, and not by rounding.
    """
    forks.refuse_if_stranded()
    named, sizes = resolve(scheduler), each(PORTS).check("ports", ports)
    findings = [_check_at(named.scheduler, size, seed) for size in sizes]
    if slow_parts := [part for found in findings for part in found.slow_parts]:
        SPEED_LOG.warning(advice(named.name, slow_parts))
    for cause, warning in _WARNINGS.items():
        if any(cause in found.causes for found in findings):
            LOG.warning(warning, named.name)
