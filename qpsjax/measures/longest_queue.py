"""The longest VOQ."""

from typing import Any

from jax import Array


def longest_queue(slot: Any) -> Array:
    """The packets in the longest VOQ at the end of this slot."""
    return slot.queues.max()
