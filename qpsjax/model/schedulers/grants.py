"""Request, grant, accept: the rounds that iSLIP, PIM and iLQF share."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.model.batching import over_ports, repeat_while
from qpsjax.model.schedulers.accept import Bids, Progress, accept

# (round number, which inputs are still free) -> each output's grant, as a bid for that input.
Grant = Callable[[Array, Array], Bids]


def play_round(now: Progress, grant: Grant, index: Array | int) -> Progress:
    """Outputs are the bidders: `partners` holds their inputs, and `taken` the matched inputs."""
    return accept(now, grant(jnp.int32(index), ~now.taken))


def play_rounds(now: Progress, grant: Grant, rounds: int | None, played: int = 0) -> Progress:
    """Plays on until `rounds` are done: ceil(log2 N) if None."""
    ports = len(now.partners)
    # A round that can add a pair does, so N of them leave nothing to add.
    last = min(rounds or math.ceil(math.log2(ports)), ports)

    def until_stuck(now: Progress) -> Progress:
        def body(carry: tuple[Array, Progress, Array]) -> tuple[Array, Progress, Array]:
            index, before, _ = carry
            after = play_round(before, grant, index)
            return (
                index + 1,
                after,
                over_ports(lax.bitwise_or, after.partners ^ before.partners) != 0,
            )

        start = (jnp.int32(played), now, jnp.array(True))
        return repeat_while(lambda carry: (carry[0] < last) & carry[2], body, start)[1]

    def all_of_them(now: Progress) -> Progress:
        def body(index: Array, before: Progress) -> Progress:
            return play_round(before, grant, index)

        return lax.fori_loop(played, last, body, now, unroll=10)

    # On a GPU, a loop that depends on data waits for the host on every turn.
    return lax.platform_dependent(now, cpu=until_stuck, default=all_of_them)
