"""A user's Markov chain at each VOQ. Every copy moves in every slot, so a slot costs N^2."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax.model.arrivals.base import ArrivalModel, Generated, Table, threshold
from qpsjax.model.packets import Arrivals
from qpsjax.model.randomness import bits, chance
from qpsjax.model.traffic import Traffic


def _chain_table(traffic: Traffic) -> Table:
    chain = traffic.chain
    assert chain is not None
    return {
        "stationary": threshold(chain.stationary.cumsum()[:-1]),
        "transition": threshold(chain.transition.cumsum(axis=1)[:, :-1].T),
        "keep": threshold(traffic.keep),
        # Row k says which states bring more than k packets.
        "brings": chain.packets > np.arange(chain.packets.max())[:, None],
    }


def _count_passed(words: Array, thresholds: Any) -> Array:
    """Inverts a distribution function given by its thresholds."""
    return sum((~chance(words, step) for step in thresholds), jnp.zeros(words.shape, jnp.int32))


def _chain_init(table: Table, key: Array) -> Array:
    return _count_passed(bits(key, table["keep"].shape), table["stationary"])


def _chain_step(table: Table, state: Array, key: Array, slot: Array) -> Generated:
    words = bits(key, (1 + len(table["brings"]), *state.shape))
    state = _count_passed(words[0], [jnp.asarray(row)[state] for row in table["transition"]])
    kept = table["brings"][:, state] & chance(words[1:], table["keep"])
    return Generated(state, Arrivals(matrix=kept.sum(axis=0, dtype=jnp.int32)))


MODEL = ArrivalModel(_chain_table, _chain_init, _chain_step, dense=True)
