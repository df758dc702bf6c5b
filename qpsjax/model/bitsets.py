"""Sets of ports as 32-bit words. The word axis comes first, so that ports fill vector lanes."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qpsjax.lowering.hints import row_major
from qpsjax.model.randomness import below

WORD = 32


def words_for(ports: int) -> int:
    """The number of words in a set of so many ports."""
    return -(-ports // WORD)


def bit_of(port: Array) -> Array:
    """A port's bit within its word."""
    return jnp.uint32(1) << (port & (WORD - 1)).astype(jnp.uint32)


def union(sets: Array) -> Array:
    """The (words,) union of (words, M) sets."""
    return lax.reduce_or(sets, (sets.ndim - 1,))


def unpack(sets: Array, ports: int) -> Array:
    """(words, ...) sets to (N, ...) booleans."""
    spread = jnp.repeat(sets, WORD, axis=0)[:ports]
    return spread & bit_of(lax.broadcasted_iota(jnp.int32, spread.shape, 0)) != 0


def pack(members: Array) -> Array:
    """(N, ...) booleans to (words, ...) sets."""
    ports, *rest = members.shape
    places = np.uint32(1) << np.arange(ports, dtype=np.uint32) % WORD
    singles = jnp.where(members, places.reshape(-1, *[1] * len(rest)), np.uint32(0))
    padding = [(0, -ports % WORD)] + [(0, 0)] * len(rest)
    grouped = (jnp.pad(singles, padding) if ports > WORD else singles).reshape(
        words_for(ports), -1, *rest
    )
    return row_major(lax.reduce_or(row_major(grouped), (1,))) if rest else union(grouped)


def singletons(members: Array, ports: int) -> Array:
    """(words, M) sets that each hold one of (M,) members, or nothing for -1."""
    word = jnp.arange(words_for(ports), dtype=jnp.int32)[:, None]
    return jnp.where(members >> 5 == word, bit_of(members), jnp.uint32(0))


def _lowest_bit(words: Array) -> Array:
    """Reads it off a float's exponent, as most CPUs cannot count zeros in vectors."""
    power = (words & -words).astype(jnp.int32).astype(jnp.float32)
    return (lax.bitcast_convert_type(power, jnp.int32) >> 23 & 0xFF) - 127


def first_from(sets: Array, start: Array) -> Array:
    """The first member of each of (words, M) sets, going round from `start`; -1 if it is empty."""
    own, from_start = start >> 5, -bit_of(start)
    # A lap takes the start's word from there on, the later words, and then all from the first.
    lap = [
        (
            index,
            word & jnp.where(own == index, from_start, ((own - index) >> 31).astype(jnp.uint32)),
        )
        for index, word in enumerate(sets)
    ]
    base, chosen = jnp.zeros_like(start), jnp.zeros_like(from_start)
    for index, word in reversed([*lap, *enumerate(sets)]):
        base, chosen = jnp.where(word != 0, index * WORD, base), jnp.where(word != 0, word, chosen)
    return jnp.where(chosen != 0, base + _lowest_bit(chosen), -1)


def _count(words: Array) -> Array:
    return lax.population_count(words).astype(jnp.int32)


def sizes(sets: Array) -> Array:
    """The number of members in each of (words, M) sets."""
    return sum(map(_count, sets[1:]), _count(sets[0]))


def random_member(sets: Array, words: Array) -> Array:
    """A uniform member of each of (words, M) sets, from (M,) random words; -1 if it is empty."""
    total = sizes(sets)
    rank = below(words, total)
    member, chosen = jnp.zeros_like(rank), sets[0]
    for index in range(1, len(sets)):
        onward = (member == (index - 1) * WORD) & (rank >= _count(sets[index - 1]))
        rank = jnp.where(onward, rank - _count(sets[index - 1]), rank)
        member, chosen = member + onward * WORD, jnp.where(onward, sets[index], chosen)
    for half in (16, 8, 4, 2, 1):
        lower = _count(chosen & (2**half - 1))
        upper = rank >= lower
        rank, chosen = (
            jnp.where(upper, rank - lower, rank),
            jnp.where(upper, chosen >> half, chosen),
        )
        member += upper * half
    return jnp.where(total > 0, member, -1)
