"""What tracing a switch tells: what it computes, its sizes, and its randomness."""

import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np

from qpsjax import source
from qpsjax.engine.guard import meters_of
from qpsjax.engine.meter import Meter, Report, Transition
from qpsjax.lowering import exports, tracing
from qpsjax.lowering.graph import Rules, flattened, scatters_floats
from qpsjax.lowering.identity import Identity, is_repeatable
from qpsjax.lowering.obstacles import obstacles_in
from qpsjax.lowering.operations import THREEFRY
from qpsjax.lowering.work import work_in
from qpsjax.model.arrivals import Table
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch


class Shapes(NamedTuple):
    """The shapes and types of a pytree of arrays, in a form that is quick to make and hash."""

    tree: jax.tree_util.PyTreeDef
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]

    @staticmethod
    def of(arrays: object) -> "Shapes":
        """The shapes of these arrays."""
        leaves, tree = jax.tree.flatten(arrays)
        return Shapes(tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves))

    def arrays(self) -> Any:
        """A pytree that stands for such arrays in a trace."""
        return jax.tree.unflatten(self.tree, [jax.ShapeDtypeStruct(*leaf) for leaf in self.leaves])


class Inspection(NamedTuple):
    """The facts about a switch that need a trace."""

    identity: Hashable  # of what its scheduler, arrivals and measures compute
    digest: str | None  # the same for any process, if that can be known
    state: SwitchState  # as shapes and types
    obstacles: tuple[str, ...]  # to running in one kernel
    is_repeatable: bool = True  # Equal keys give equal results, which a callback need not.
    has_effects: bool = False
    scatters_floats: bool = False
    work: float = 1  # in one slot, in operations on single numbers; only under a user's arrivals

    @property
    def state_bytes(self) -> int:
        """The size of one replica's state."""
        return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(self.state))

    @property
    def largest_array(self) -> int:
        """The entries of the largest array in that state."""
        return max(leaf.size for leaf in jax.tree.leaves(self.state))


@functools.lru_cache(maxsize=1)
def _is_source_running(code_version: int) -> bool:
    """The argument only makes it look once for each call of the library."""
    return source.is_as_imported()


@functools.lru_cache(maxsize=256)
def _inspected(switch: Switch, table: Shapes) -> Inspection:
    def start(table: Table, words: jax.Array) -> tuple[SwitchState, list[Any]]:
        state = switch.init(table, jax.random.wrap_key_data(words, impl=THREEFRY))
        return state, [m.start(switch, state, m.init(switch, state)) for m in switch.meters]

    def one_slot(table: Table, state: SwitchState, tallies: list[Any]) -> Any:
        step = Transition.of(switch, table, state)
        pairs = zip(switch.meters, tallies, strict=True)
        return step.after, step.slot, [meter.update(tally, step) for meter, tally in pairs]

    words, version = jax.ShapeDtypeStruct((2,), "uint32"), switch.code_version
    first = tracing.trace(start, table.arrays(), words, code_version=version)
    is_all_ours = switch.trusted and not switch.arrivals.is_own and not switch.meters
    may_store = _is_source_running(version)
    if is_all_ours and switch.name and may_store:
        name = f"{switch.name} under {switch.arrivals.name}"
        return Inspection((name, exports.circumstances()), name, first.result[0], ())
    # Apart from the start, or a step's use of its state could not be told from a constant.
    later = tracing.trace(one_slot, table.arrays(), *first.result, code_version=version)
    identity, jaxprs = Identity(first, later), (first.jaxpr, later.jaxpr)
    obstacles = () if is_all_ours else (found for j in jaxprs for found in obstacles_in(j))
    return Inspection(
        identity,
        identity.digest if may_store and identity.is_portable else None,
        first.result[0],
        tuple(dict.fromkeys(obstacles)),
        is_repeatable=all(map(is_repeatable, jaxprs)),
        has_effects=any(jaxpr.effects for jaxpr in jaxprs),
        scatters_floats=not is_all_ours and any(map(scatters_floats, jaxprs)),
        work=work_in(later.jaxpr) if switch.arrivals.is_own else 1,
    )


def inspected(switch: Switch, table: Table) -> Inspection:
    """The facts about a switch. It raises `InputError` if a user's code cannot be traced."""
    with_code = tuple(meter for meter in switch.meters if meter.runs_users_code)
    return _inspected(switch.generic._replace(meters=with_code), Shapes.of(table))


@functools.lru_cache(maxsize=256)
def _report_of(meter: Meter, switch: Switch, state: Shapes) -> Report:
    def report(state: SwitchState) -> Report:
        memory = meter.init(switch, state)
        return meter.report(meter.start(switch, state, memory), state, memory)

    with tracing.using_version(switch.code_version):
        return jax.eval_shape(report, state.arrays())


@functools.lru_cache(maxsize=256)
def _report_shapes(switch: Switch, table: Shapes) -> list[Report]:
    state = Shapes.of(inspected(switch, table.arrays()).state)
    return [
        _report_of(meter, switch.generic._replace(meters=()), state) for meter in meters_of(switch)
    ]


def report_shapes(switch: Switch, table: Table) -> list[Report]:
    """The shapes and types in each meter's report."""
    return _report_shapes(switch, Shapes.of(table))


@functools.lru_cache(maxsize=64)
def _is_random(part: Callable[[SwitchState], Any], switch: Switch, table: Shapes) -> bool:
    """Whether the scheduler's key can reach this part of the next state."""

    def next_part(key: jax.Array, state: SwitchState, table: Table) -> Any:
        return part(switch.step(table, state._replace(scheduler_key=key))[0])

    state = inspected(switch, table.arrays()).state
    arguments = state.scheduler_key, state, table.arrays()
    traced = tracing.trace(next_part, *arguments, code_version=switch.code_version)
    graph = flattened(traced.jaxpr, Rules())
    return graph.reads(graph.inputs[0])


def idle_state(state: SwitchState) -> Any:
    """All that can change in an empty switch, but for its clock."""
    return state.scheduler, state.circuit, state.pending


def _with_queues(state: SwitchState) -> Any:
    return idle_state(state), state.queues


def is_deterministic(switch: Switch, table: Table) -> bool:
    """Whether its scheduler draws no random numbers that matter. A callback may draw its own."""
    # Under speed-up, even a key that is never used enters the loop over phases.
    fabric = dataclasses.replace(switch.fabric.generic, speedup=1.0)
    bare, shapes = switch._replace(meters=(), fabric=fabric), Shapes.of(table)
    return inspected(switch, table).is_repeatable and not _is_random(_with_queues, bare, shapes)


def skips_idle_slots(switch: Switch, table: Table) -> bool:
    """Whether it replays a trace, and nothing would notice if its empty stretches were left out."""
    if not switch.arrivals.replays or any(meter.counts_idle_slots for meter in switch.meters):
        return False
    if switch.idle_is_deterministic:
        return True
    bare = switch.generic._replace(meters=())
    is_repeatable = inspected(bare, table).is_repeatable
    return is_repeatable and not _is_random(idle_state, bare, Shapes.of(table))
