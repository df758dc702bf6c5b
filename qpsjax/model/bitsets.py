"""Sets of ports as 32-bit words. The word axis comes first, so that ports fill vector lanes."""

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.model.batching import once
from qpsjax.model.randomness import below

WORD = 32


def words_for(ports: int) -> int:
    return -(-ports // WORD)


def bit_of(port: Array) -> Array:
    return jnp.uint32(1) << (port & (WORD - 1)).astype(jnp.uint32)


def pack(members: Array) -> Array:
    """(N, ...) booleans to (words, ...) sets."""
    ports, *rest = members.shape
    padding = [(0, -ports % WORD)] + [(0, 0)] * len(rest)
    grouped = jnp.pad(members, padding) if ports > WORD else members
    grouped = grouped.reshape(words_for(ports), -1, *rest)
    places = lax.broadcasted_iota(jnp.uint32, grouped.shape, 1)
    return (grouped.astype(jnp.uint32) << places).sum(axis=1, dtype=jnp.uint32)


def singletons(members: Array, ports: int) -> Array:
    """(words, M) sets that each hold one of (M,) members, or nothing for -1."""
    word = jnp.arange(words_for(ports), dtype=jnp.int32)[:, None]
    return jnp.where(members >> 5 == word, bit_of(members), jnp.uint32(0))


def first_from(sets: Array, start: Array) -> Array:
    """The first member of each of (words, M) sets, going round from `start`; -1 if it is empty."""
    lap = 2**16
    best = jnp.full(start.shape, 2 * lap - 1, jnp.int32)
    for index, word in enumerate(sets):
        offset = start - index * WORD
        ahead = jnp.where(offset < WORD, word & -bit_of(jnp.maximum(offset, 0)), jnp.uint32(0))
        chosen = jnp.where(ahead != 0, ahead, word)
        lowest = index * WORD + 31 - lax.clz(chosen & -chosen).astype(jnp.int32)
        candidate = jnp.where(ahead != 0, lowest, lowest + lap)
        best = jnp.where(word != 0, jnp.minimum(best, candidate), best)
    return jnp.where(best == 2 * lap - 1, -1, best & (lap - 1))


def _count(words: Array) -> Array:
    return lax.population_count(words).astype(jnp.int32)


def sizes(sets: Array) -> Array:
    return sum(map(_count, sets[1:]), _count(sets[0]))


def random_member(sets: Array, words: Array) -> Array:
    """A uniform member of each of (words, M) sets, from (M,) random words; -1 if it is empty."""
    total = sizes(sets)
    rank = once(below(words, total))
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
    return once(jnp.where(total > 0, member, -1))
