"""How ports choose in request-grant-accept: in turn, at random, or by weight."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from qpsjax.blocks.accept import Bids
from qpsjax.blocks.grants import Arbiter
from qpsjax.blocks.weights import as_ordered_integers, has_floats, is_invalid, port_numbers, square
from qpsjax.lowering.hints import row_major
from qpsjax.model import bitsets
from qpsjax.model.matchings import all_ports
from qpsjax.model.packets import IN_RANGE
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.randomness import RANK_WORDS, bits, shuffled_ranks


def _any_invalid(matrix: Array) -> Array | None:
    return is_invalid(matrix).any() if has_floats(matrix) else None


def _of_free(requests: Array, free_inputs: Array) -> Array:
    return requests & bitsets.pack(free_inputs)[:, None]


def in_turn(requests: Array, grant_from: Array, accept_from: Array) -> Arbiter:
    """`round_robin` for requests that are (words, N) sets already."""
    ports = len(grant_from)

    def grant(index: Array, free_inputs: Array) -> Bids:
        granted = bitsets.first_from(_of_free(requests, free_inputs), grant_from)
        distance = all_ports(ports) - accept_from.at[jnp.maximum(granted, 0)].get(**IN_RANGE)
        return Bids(granted, jnp.where(distance < 0, -distance, 2 * ports - distance))

    return Arbiter(ports, grant)


@standard_promotion()
def round_robin(requests: ArrayLike, grant_from: ArrayLike, accept_from: ArrayLike) -> Arbiter:
    """The arbiter of iSLIP: each port takes the first at or after its pointer, mod N.

    Input i requests output j where `requests[i, j]` is positive or True. `grant_from` has each
    output's pointer, and `accept_from` each input's.
    """
    asked = square("requests", requests)
    named = {"grant_from": grant_from, "accept_from": accept_from}
    pointers = (port_numbers(name, given, len(asked)) % len(asked) for name, given in named.items())
    return in_turn(bitsets.pack(asked > 0), *pointers)._replace(has_invalid=_any_invalid(asked))


def _random_grants(key: Array, index: Array, candidates: Array) -> Bids:
    """Each output grants to one of its (words, N) candidates, with a random rank."""
    ports = candidates.shape[1]
    words = bits(key, (ports + RANK_WORDS,), block=index)
    granted = bitsets.random_member(candidates, words[:ports])
    return Bids(granted, shuffled_ranks(words[ports:], ports))


@standard_promotion()
def at_random(key: Array, requests: ArrayLike) -> Arbiter:
    """The arbiter of PIM: each port chooses uniformly. A request is positive or True."""
    asked = square("requests", requests)
    sets = bitsets.pack(asked > 0)

    def grant(index: Array, free_inputs: Array) -> Bids:
        return _random_grants(key, index, _of_free(sets, free_inputs))

    return Arbiter(len(asked), grant, _any_invalid(asked))


@standard_promotion()
def by_weight(key: Array, weights: ArrayLike) -> Arbiter:
    """The arbiter of iLQF: each port takes its largest positive weight, ties at random."""
    given = square("weights", weights)
    order = as_ordered_integers(given)

    def grant(index: Array, free_inputs: Array) -> Bids:
        largest = row_major(jnp.where(free_inputs[:, None], order, 0)).max(axis=0)
        candidates = _of_free(bitsets.pack(order == jnp.maximum(largest, 1)), free_inputs)
        return _random_grants(key, index, candidates)._replace(priorities=largest)

    return Arbiter(len(given), grant, _any_invalid(given))
