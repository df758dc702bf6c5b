"""Which parts of a switch's next state its scheduler's coin flips can reach, by its jaxpr."""

import functools
from collections.abc import Callable
from typing import Any

from jax import Array

from qpsjax.engine.reading import Shapes, read
from qpsjax.lowering import tracing
from qpsjax.lowering.graph import Rules, flattened
from qpsjax.model.arrivals import Table
from qpsjax.model.switch import Switch, SwitchState

Part = Callable[[SwitchState], Any]


@functools.lru_cache(maxsize=64)
def _can_reach(part: Part, switch: Switch, table: Shapes) -> bool:
    def next_part(key: Array, state: SwitchState, table: Table) -> Any:
        return part(switch.step(table, state._replace(scheduler_key=key))[0])

    state = read(switch, table.arrays()).state
    arguments = state.scheduler_key, state, table.arrays()
    graph = flattened(
        tracing.trace(next_part, *arguments, code_version=switch.moment).jaxpr, Rules()
    )
    return any(
        graph.inputs[0] in values for values in (graph.outputs, *(op.inputs for op in graph.ops))
    )


def memory_of(state: SwitchState) -> Any:
    """All that can change in an empty switch, but for its clock."""
    return state.scheduler, state.circuit


def _with_queues(state: SwitchState) -> Any:
    return memory_of(state), state.queues


def is_deterministic(switch: Switch, table: Table) -> bool:
    return not _can_reach(_with_queues, switch, Shapes.of(table))


def is_deterministic_when_empty(switch: Switch, table: Table) -> bool:
    return switch.rests or not _can_reach(memory_of, switch, Shapes.of(table))
