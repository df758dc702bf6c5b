"""The wavefront arbiter: the diagonals in order, from one that rotates.

It follows BookSim 2, except that it also rotates in a slot in which the switch is empty.
"""

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.blocks.pointers import clocked, wrapped
from qpsjax.model.matchings import all_ports, lengths_of, nobody
from qpsjax.model.scheduler import Scheduler


def _match(key: Array, queues: Array, turn: Array) -> Array:
    size = len(queues)

    def visit(_: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        outputs, cells, is_taken = now  # each input's cell on this diagonal, and its output's state
        wins = (outputs < 0) & ~is_taken & (lengths_of(queues, cells) > 0)
        # On the next diagonal, each output meets the next input.
        return (
            jnp.where(wins, cells, outputs),
            wrapped(cells + 1, size),
            jnp.roll(is_taken | wins, 1),
        )

    start = (nobody(size), wrapped(turn - all_ports(size), size), jnp.zeros(size, bool))
    return lax.fori_loop(0, size, visit, start)[0]


def wavefront() -> Scheduler:
    """The wavefront scheduler."""
    return clocked(_match)
