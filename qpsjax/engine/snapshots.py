"""The states of a batch of switches as named arrays of numbers, which can be parked or stored."""

from collections.abc import Callable

import jax
import numpy as np

from qpsjax.engine.slots import Replica
from qpsjax.lowering import keys

Snapshot = dict[str, np.ndarray]  # by name, with a row per replica


def _names(states: Replica) -> list[str]:
    """Each array's path in the state, or its position if paths would not identify them on disk.

    A user's pytree may give two arrays one path, or have keys that print as a memory address.
    """
    # The switch and the meters' memories have no field in common.
    parts = states.switch, *states.memories
    paths = [jax.tree_util.keystr(path[1:]) for path, _ in jax.tree.leaves_with_path(parts)]
    return [
        path
        if paths.count(path) == 1 and path.isprintable() and " at 0x" not in path
        else f".{position}"
        for position, path in enumerate(paths)
    ]


def by_name(states: Replica) -> dict[str, jax.Array]:
    """The arrays of these states, with random keys as their words."""
    return dict(zip(_names(states), map(keys.as_numbers, jax.tree.leaves(states)), strict=True))


def as_states(
    snapshot: Snapshot, layout: Replica, place: Callable[[np.ndarray], jax.Array]
) -> Replica:
    """The reverse of `by_name`, for states of this layout. `place` puts an array on the devices."""
    leaves, tree = jax.tree.flatten(layout)
    placed = (place(snapshot[name]) for name in _names(layout))
    return jax.tree.unflatten(tree, list(map(keys.from_numbers, placed, leaves)))


def typed_as(layout: Replica, stored: Snapshot, has_known_shapes: bool) -> Snapshot:
    """A stored snapshot in the layout's types. Raises `ValueError` if it does not fit them."""
    typed = {}
    for name, like in jax.eval_shape(by_name, layout).items():
        rows = stored[name]
        if rows.dtype == np.dtype((np.void, like.dtype.itemsize)):  # such as bfloat16
            rows = rows.view(like.dtype)
        if rows.dtype != like.dtype or (has_known_shapes and rows.shape[1:] != like.shape[1:]):
            raise ValueError(f"{name} has the wrong shape or type")
        typed[name] = rows
    return typed
