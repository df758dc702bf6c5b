"""How much the matching changes."""

from typing import Any

from jax import Array


def matching_changes(slot: Any) -> Array:
    """The inputs that did not send where they did in the slot before. Idle counts as an output."""
    return (slot.outputs != slot.previous_outputs).sum()
