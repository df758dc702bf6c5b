"""Greedy matching, in parallel.

A VOQ that is the heaviest left at both its ports would be taken in its turn, so all such are taken
at once.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from qpsjax.blocks import longest
from qpsjax.blocks.weights import in_order, square, void_if_invalid
from qpsjax.lowering.hints import repeat_while
from qpsjax.model.matchings import all_ports, any_port, inverse, nobody
from qpsjax.model.promotion import standard_promotion


@standard_promotion()
def greedy_matching(key: Array, weights: ArrayLike) -> Array:
    """Takes pairs from the heaviest down, each if both its ports are free. Ties fall at random."""
    given = square("weights", weights)
    ports, order = len(given), in_order(given)
    ties = longest.tie_breaks(key, ports)

    def take_mutual(now: tuple[Array, Array]) -> tuple[Array, Array]:
        outputs, _ = now
        left = jnp.where((outputs < 0)[:, None] & (inverse(outputs) < 0), order, 0)
        wanted = longest.of_inputs(left, ties)
        is_mutual = (wanted >= 0) & (longest.of_outputs(left, ties)[wanted] == all_ports(ports))
        return jnp.where(is_mutual, wanted, outputs), any_port(jnp.where(is_mutual, -1, wanted))

    outputs, _ = repeat_while(lambda now: now[1], take_mutual, (nobody(ports), jnp.array(True)))
    return void_if_invalid(given, outputs)
