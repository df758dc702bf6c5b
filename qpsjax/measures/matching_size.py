"""The size of the matching."""

from typing import Any

from jax import Array


def matching_size(slot: Any) -> Array:
    """The pairs that sent a packet in this slot."""
    return (slot.outputs >= 0).sum()
