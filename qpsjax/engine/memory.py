"""Runs a compiled program only if it fits, and says so alike on every process."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax

from qpsjax.cluster import peers
from qpsjax.errors import is_out_of_memory

Made = TypeVar("Made")


class TooLarge(Exception):
    """The devices have no room for this. Nothing has changed."""


@functools.lru_cache(maxsize=256)
def needed_by(program: jax.stages.Compiled) -> int:
    """Bytes on each device, by XLA's own plan for the program's buffers."""
    if (plan := program.memory_analysis()) is None:
        return 0
    sizes = plan.argument_size_in_bytes, plan.output_size_in_bytes, plan.temp_size_in_bytes
    return sum(sizes) - plan.alias_size_in_bytes


def allocating(make: Callable[[], Made | None]) -> Made:
    """`make()`, once it has run. That gives None where it knows that there is no room.

    A plan that fits may still fail, as on a card that is shared. So may compiling, since XLA's
    autotuner tries kernels on real buffers.
    """
    made: Made | None = None
    try:
        made = jax.block_until_ready(make())
    except Exception as error:
        if not is_out_of_memory(error):
            raise
    if not all(peers.gathered(made is not None)) or made is None:
        raise TooLarge
    return made
