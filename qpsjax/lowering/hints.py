"""What a block may know, and no rule could infer. In plain JAX each means what it says."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name
from jax.custom_batching import custom_vmap

Carry = TypeVar("Carry")

# A hint travels through a trace as the name of a value.
STORED, ROW_MAJOR, OPTIONAL = "qpsjax.stored", "qpsjax.row_major", "qpsjax.optional"
READ_FIRST = "qpsjax.read_first"


def stored(array: Array) -> Array:
    """The same array, with the hint that one kernel should keep it in memory."""
    return checkpoint_name(array, STORED)


def row_major(array: Array) -> Array:
    """The same array, with the hint that a GPU should keep it row by row.

    XLA would otherwise transpose a matrix to suit a vector beside it.
    """
    return checkpoint_name(array, ROW_MAJOR)


def read_first(array: Array) -> Array:
    """The same array, with the hint that a GPU should finish it before anything uses it.

    XLA would otherwise read it from a table in the kernel that writes there, and so copy the table.
    """
    return checkpoint_name(array, READ_FIRST)


@custom_vmap
def _in_any_replica(flag: Array) -> Array:
    return jnp.any(flag)


@_in_any_replica.def_vmap
def _(size: int, flags: list[bool], flag: Array) -> tuple[Array, bool]:
    return _in_any_replica(flag), False


def repeat_while(
    unfinished: Callable[[Carry], Array], body: Callable[[Carry], Carry], carry: Carry
) -> Carry:
    """`lax.while_loop` for a body that changes nothing once its switch has finished.

    All replicas then loop together, which spares `vmap` a masked copy of the carry on each turn.
    """
    return lax.while_loop(lambda now: _in_any_replica(unfinished(now)), body, carry)


def with_shortcut(
    is_hard: Array, general: Callable[..., Carry], shortcut: Callable[..., Carry], *operands: Any
) -> Carry:
    """`general(*operands)`, which `shortcut` equals unless `is_hard`. Only one kernel takes it."""
    branch = checkpoint_name(_in_any_replica(is_hard).astype(jnp.int32), OPTIONAL)
    return lax.switch(branch, [shortcut, general], *operands)


def only_if(needed: Array, change: Callable[[Carry], Carry], carry: Carry) -> Carry:
    """`change(carry)`, for a change that does nothing unless `needed`. One kernel skips it."""
    return with_shortcut(needed, change, lambda same: same, carry)
