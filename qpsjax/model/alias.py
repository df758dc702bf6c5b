"""Walker's alias method: a destination for each input from one random word and one look-up."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qpsjax.model.packets import at_voqs
from qpsjax.model.randomness import below

# An entry holds its own output's share in the high bits and the other output in the low ones.
_OUTPUT_BITS = 10
_SHARE_BITS = 32 - _OUTPUT_BITS


def alias_table(distributions: np.ndarray) -> np.ndarray:
    """One row of entries per row of probabilities, exact to 2^-22 of an even share."""
    return _alias_table(np.asarray(distributions, float).tobytes(), len(distributions)).copy()


@functools.lru_cache(maxsize=4)  # A pattern has the same table at every load.
def _alias_table(distributions: bytes, ports: int) -> np.ndarray:
    rows = np.arange(ports)
    mass = np.frombuffer(distributions).reshape(ports, ports) * ports
    share, other = np.zeros_like(mass), np.tile(rows, (ports, 1))
    # All rows at once: the heaviest output left tops up the lightest, until it is light itself.
    order = mass.argsort(axis=1, kind="stable")
    light, heavy = np.zeros(ports, int), np.full(ports, ports - 1)
    for _ in range(ports - 1):
        spent = mass[rows, order[rows, heavy]] < 1
        poor = order[rows, np.where(spent, heavy, light)]
        light, heavy = light + ~spent, heavy - spent
        rich = order[rows, heavy]
        share[rows, poor], other[rows, poor] = mass[rows, poor], rich
        mass[rows, rich] -= 1 - mass[rows, poor]
    steps = np.round(np.maximum(share, 0) * 2**_SHARE_BITS).astype(np.uint32)
    whole = steps >= 2**_SHARE_BITS
    return np.where(whole, rows, steps << _OUTPUT_BITS | other).astype(np.uint32)


def _traced_row(distribution: Array) -> Array:
    # Whole numbers, so that no rounding adds up. With one bit less, a row's sum fits a word.
    ports, even = len(distribution), np.uint32(2 ** (_SHARE_BITS - 1))
    mass = jnp.round(distribution * (ports * float(even))).astype(jnp.uint32)
    order = jnp.argsort(mass, stable=True).astype(jnp.uint32)
    mass = mass[order]

    def top_up(now: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        light, heavy, left = now  # two places in `order`, and the mass that the heavy one has left
        spent = left < even
        poor, share = order[jnp.where(spent, heavy, light)], jnp.where(spent, left, mass[light])
        light, heavy = light + ~spent, heavy - spent
        left = jnp.where(spent, mass[heavy], left) + share - even
        entry = jnp.where(share >= even, poor, share << (_OUTPUT_BITS + 1) | order[heavy])
        return (light, heavy, left), (poor, entry)

    start: tuple[Array, ...] = jnp.int32(0), jnp.int32(ports - 1), mass[-1]
    outputs, entries = lax.scan(top_up, start, length=ports - 1)[1]
    return jnp.arange(ports, dtype=jnp.uint32).at[outputs].set(entries)


def traced_alias_table(distributions: Array) -> Array:
    """`alias_table` for probabilities that JAX traces, exact to 2^-21 of an even share."""
    return jax.vmap(_traced_row)(distributions)


def chances_of(table: np.ndarray) -> np.ndarray:
    """The probabilities that a table really has, after its rounding."""
    ports = len(table)
    own = (table >> _OUTPUT_BITS) / 2**_SHARE_BITS
    others = np.arange(ports)[:, None] * ports + table % 2**_OUTPUT_BITS
    given = np.bincount(others.ravel(), 1 - own.ravel(), minlength=table.size)
    return (own + given.reshape(own.shape)) / ports


def draw_outputs(table: Array, words: Array) -> Array:
    """An output for each input, drawn from its row of an alias table with one random word."""
    ports = len(table)
    own = below(words, ports)
    entry = at_voqs(table, own)
    fraction = words * ports  # what `below` left of the word
    other = (entry % 2**_OUTPUT_BITS).astype(jnp.int32)
    return jnp.where(fraction >> _OUTPUT_BITS < entry >> _OUTPUT_BITS, own, other)
