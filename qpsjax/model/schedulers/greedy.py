"""Greedy matching: the non-empty VOQs from longest to shortest, ties at random. No state.

A VOQ that is the longest left at both its ports would be taken in its turn, so all such are taken
at once.
"""

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.model.batching import over_ports, repeat_while, take
from qpsjax.model.kernels import once
from qpsjax.model.schedulers import longest
from qpsjax.model.schedulers.base import Scheduler, all_ports, inverse, nobody, stateless


def _match(key: Array, queues: Array) -> Array:
    ports = len(queues)
    ties = longest.tie_breaks(key, ports)

    def take_mutual(now: tuple[Array, Array]) -> tuple[Array, Array]:
        outputs, _ = now
        left = once(jnp.where((outputs < 0)[:, None] & (inverse(outputs) < 0), queues, 0))
        wanted = longest.of_inputs(left, ties)
        is_mutual = (wanted >= 0) & (
            take(longest.of_outputs(left, ties), wanted) == all_ports(ports)
        )
        has_losers = over_ports(lax.bitwise_and, jnp.where(is_mutual, -1, wanted)) >= 0
        return jnp.where(is_mutual, wanted, outputs), has_losers

    return repeat_while(lambda now: now[1], take_mutual, (nobody(ports), jnp.array(True)))[0]


def greedy() -> Scheduler:
    return stateless(_match)
