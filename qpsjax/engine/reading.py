"""What one trace of a switch's first slot tells of it."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from qpsjax.lowering import tracing
from qpsjax.lowering.identity import Identity
from qpsjax.lowering.obstacles import obstacles_in
from qpsjax.lowering.operations import THREEFRY
from qpsjax.model.arrivals import Table
from qpsjax.model.switch import Slot, Switch, SwitchState


class Reading(NamedTuple):
    identity: Identity  # of what its scheduler and arrival model compute
    state: SwitchState  # as shapes and types
    obstacles: tuple[str, ...]  # to running in one kernel

    @property
    def state_bytes(self) -> int:
        return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(self.state))

    @property
    def largest_array(self) -> int:
        return max(leaf.size for leaf in jax.tree.leaves(self.state))


class Shapes(NamedTuple):
    """Those of a pytree of arrays, in a form that is quick to make and hash."""

    tree: jax.tree_util.PyTreeDef
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]

    @staticmethod
    def of(arrays: object) -> "Shapes":
        leaves, tree = jax.tree.flatten(arrays)
        return Shapes(tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves))

    def arrays(self) -> Any:
        return jax.tree.unflatten(self.tree, [jax.ShapeDtypeStruct(*leaf) for leaf in self.leaves])


@functools.lru_cache(maxsize=256)
def _read(switch: Switch, table: Shapes) -> Reading:
    def first_slot(table: Table, words: jax.Array) -> tuple[SwitchState, tuple[SwitchState, Slot]]:
        state = switch.init(table, jax.random.wrap_key_data(words, impl=THREEFRY))
        return state, switch.step(table, state)

    words = jax.ShapeDtypeStruct((2,), "uint32")
    traced = tracing.trace(first_slot, table.arrays(), words, code_version=switch.moment)
    obstacles = () if switch.trusted else obstacles_in(traced.jaxpr)
    return Reading(Identity(traced), traced.result[0], obstacles)


def read(switch: Switch, table: Table) -> Reading:
    """Raises `InputError` if its scheduler cannot be traced."""
    return _read(switch, Shapes.of(table))
