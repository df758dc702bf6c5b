"""Traffic that takes long to show what it holds, with its exact delay under the rotor.

At N = 2 the rotor serves a VOQ in every other slot, whatever the other VOQs do.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse
from scipy.sparse import linalg

import qpsjax

POINT: dict[str, Any] = {"scheduler": "rotor", "ports": 2, "load": 0.5}
_RATE, _BUSY, _LONGEST = 0.25, 1.6, 3000


def exact_delay(transition: Any, packets: list[dict[int, float]]) -> float:
    """Of one VOQ whose source is a Markov chain. `packets` has each state's chances of so many."""
    lengths, turns = np.arange(_LONGEST), np.array([[0, 1], [1, 0]])
    steps = sparse.csr_array((2 * len(packets) * _LONGEST,) * 2)
    for state, chances in enumerate(packets):
        entering = np.asarray(transition) * (np.arange(len(packets)) == state)
        for count, chance in chances.items():
            for sent in 0, 1:
                after = np.clip(lengths + count - sent, 0, _LONGEST - 1)
                moves = sparse.csr_array(
                    (np.full(_LONGEST, chance), (lengths, after)), (_LONGEST,) * 2
                )
                steps += sparse.kron(np.kron(turns * (np.arange(2) == sent), entering), moves)
    balance = (steps.T - sparse.eye_array(steps.shape[0])).tocsc()
    # Fixing the chance of the first state, which is a usual one, fixes the scale.
    shares = np.append(1, linalg.spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    shares = shares.reshape(2, len(packets), _LONGEST).sum(axis=0)
    rates = [sum(count * chance for count, chance in chances.items()) for chances in packets]
    return float(shares.sum(axis=0) @ lengths / (shares.sum(axis=1) @ rates))


def modulated(spell: float) -> tuple[dict[str, Any], float]:
    """The settings and the delay of calm and busy spells, of so many slots on average."""

    def step(is_busy: Array, key: Array, rates: Array, slot: Array) -> tuple[Array, Array]:
        turn, packets = jax.random.split(key)
        is_busy ^= jax.random.bernoulli(turn, 1 / spell)
        return is_busy, jax.random.bernoulli(packets, rates * jnp.where(is_busy, _BUSY, 1))

    process = qpsjax.ArrivalProcess(step, lambda key, rates: jnp.array(False))
    transition = [[1 - 1 / spell, 1 / spell], [1 / spell, 1 - 1 / spell]]
    coins = [{0: 1 - rate, 1: rate} for rate in (_RATE, _BUSY * _RATE)]
    return POINT | {"arrivals": process}, exact_delay(transition, coins)


def incast(gap: float, size: int) -> tuple[dict[str, Any], float]:
    """The same for a lump of packets from each input to output 0, once in so many slots."""

    def step(key: Array, rates: Array, slot: Array) -> Array:
        lump, packets = jax.random.split(key)
        lumps = jax.random.bernoulli(lump, 1 / gap) * jnp.array([[size, 0], [size, 0]])
        return jax.random.bernoulli(packets, rates) + lumps

    coin = {0: 1 - _RATE, 1: _RATE}
    lumpy = {k + more: coin[k] * p for k in coin for more, p in [(0, 1 - 1 / gap), (size, 1 / gap)]}
    rates = np.array([_RATE, _RATE + size / gap])
    delays = [exact_delay([[1]], [chances]) for chances in (coin, lumpy)]
    return POINT | {"arrivals": step}, float(rates @ delays / rates.sum())


def rare_state(enter: float, stay: float) -> tuple[dict[str, Any], float]:
    """The same for a chain with a state that is entered with this chance, and lasts so long."""
    usual = [0.75 - enter, 0.25, enter]
    transition = [usual, usual, [1 / stay, 0, 1 - 1 / stay]]
    settings = POINT | {"load": None, "arrivals": "markov", "chain": (transition, [0, 1, 1])}
    return settings, exact_delay(transition, [{0: 1.0}, {1: 1.0}, {1: 1.0}])
