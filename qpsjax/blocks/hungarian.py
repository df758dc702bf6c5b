"""Exact maximum-weight matching: the Hungarian method, from the last slot's solution.

Outputs have prices. A VOQ is *tight* if no other of its input has a higher length less price,
and a full matching of tight VOQs has maximum weight. Lengths change little in a slot, so most
pairs stay tight. The inputs that lost theirs all grow alternating trees at once, on bit sets,
and prices rise only when no tree can grow.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from qpsjax.blocks.weights import as_scaled_integers, flagged_if_invalid, square
from qpsjax.errors import InputError
from qpsjax.lowering.hints import only_if, repeat_while, row_major, stored
from qpsjax.model import bitsets
from qpsjax.model.matchings import all_ports, any_port, inverse, lengths_into, nobody, without_empty
from qpsjax.model.packets import IN_RANGE
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.randomness import below, bits

_FAR = 2**31 - 1


class Prices(NamedTuple):
    """The state of the Hungarian method: the last solution, and the prices that prove it best."""

    prices: Array  # (N,)
    owners: Array  # (N,) each output's input in a full matching, empty VOQs included


class _Forest(NamedTuple):
    """A partial matching, with a tree of alternating paths from each unmatched input."""

    owners: Array  # (N,) each output's input, or -1
    held: Array  # (N,) each input's output, or -1
    parents: Array  # (N,) the input from which each output was reached; -1 outside the trees
    roots: Array  # (N,) the unmatched input whose tree holds each output; -1 outside the trees
    paths: Array  # (words, N) the outputs between each output and its root, itself included


def _of(table: Array, ports: Array) -> Array:
    """Any entry for -1."""
    return table.at[ports].get(**IN_RANGE)


def _inputs_in_trees(forest: _Forest) -> Array:
    return (forest.held < 0) | (_of(forest.roots, forest.held) >= 0)


def _reach(forest: _Forest, tight: Array, starts: Array) -> Array:
    """For each output outside the trees, an input inside whose VOQ for it is tight, or -1."""
    found = bitsets.first_from(tight & bitsets.pack(_inputs_in_trees(forest))[:, None], starts)
    return jnp.where(forest.roots < 0, found, -1)


def _grow(forest: _Forest, reached: Array) -> _Forest:
    """Adds a level to every tree."""
    ports = len(reached)
    parents = jnp.maximum(forest.parents, reached)
    previous = _of(forest.held, parents)
    roots = jnp.where((previous < 0) | (parents < 0), parents, _of(forest.roots, previous))
    inherited = _of(
        forest.paths.reshape(-1), all_ports(len(forest.paths))[:, None] * ports + previous
    )
    paths = jnp.where(previous >= 0, inherited, 0) | bitsets.singletons(all_ports(ports), ports)
    return forest._replace(parents=parents, roots=roots, paths=paths)


def _augment(forest: _Forest) -> _Forest:
    """Flips a path in each tree that holds a free output, and dissolves that tree."""
    owners, _, parents, roots, paths = forest
    outputs, is_end = all_ports(len(roots)), (roots >= 0) & (owners < 0)
    none = nobody(len(roots))
    ends = none.at[jnp.where(is_end, roots, outputs)].max(
        jnp.where(is_end, outputs, -1), **IN_RANGE
    )
    end = jnp.where(roots >= 0, _of(ends, roots), -1)
    flipped = bitsets.unpack(bitsets.union(jnp.where(end == outputs, paths, 0)), len(roots))
    # Bit operations, as a choice between new and old becomes a slow masked store on a CPU.
    owners = owners ^ stored(jnp.where(flipped, parents ^ owners, 0))
    dissolved = ~end >> 31
    return _Forest(owners, inverse(owners), parents | dissolved, roots | dissolved, paths)


def _search(forest: _Forest, tight: Array, starts: Array) -> _Forest:
    """Grows and augments the forest for as long as it can."""

    def extend(now: tuple[_Forest, Array]) -> tuple[_Forest, Array]:
        forest, reached = _grow(*now), now[1]
        forest = only_if(any_port(jnp.where(forest.owners < 0, reached, -1)), _augment, forest)
        return forest, _reach(forest, tight, starts)

    start = (forest, _reach(forest, tight, starts))
    return repeat_while(lambda now: any_port(now[1]), extend, start)[0]


def _phase(
    queues: Array, starts: Array, prices: Array, profits: Array, forest: _Forest
) -> tuple[Array, Array, _Forest]:
    """Searches the tight VOQs, then raises prices until another is tight."""
    is_tight = row_major(queues - prices[None]) == profits[:, None]
    forest = _search(forest, bitsets.pack(is_tight), starts)

    def raised(_: tuple[Array, Array]) -> tuple[Array, Array]:
        in_tree = _inputs_in_trees(forest)
        slack = jnp.where(in_tree[:, None], profits[:, None] - queues, _FAR // 2)
        nearest = row_major(slack).min(axis=0)
        rise = jnp.where(forest.roots < 0, nearest + prices, _FAR).min()
        return prices + jnp.where(forest.roots >= 0, rise, 0), profits - jnp.where(in_tree, rise, 0)

    return *only_if(any_port(~forest.owners), raised, (prices, profits)), forest


def solve(state: Prices, key: Array, queues: Array) -> tuple[Prices, Array]:
    """The next state and the heaviest matching, for whole weights from 0 to 2^29.

    Pairs of weight 0 are left out.
    """
    ports = len(queues)
    profits = (queues - state.prices[None]).max(axis=1)
    lengths = lengths_into(queues, state.owners)
    still_tight = lengths - state.prices == _of(profits, state.owners)
    # A lone packet competes afresh. Letting the last pair win its ties adds about 1% of delay.
    owners = jnp.where(still_tight & (lengths != 1), state.owners, -1)
    paths = jnp.zeros((bitsets.words_for(ports), ports), jnp.uint32)
    forest = _Forest(owners, inverse(owners), nobody(ports), nobody(ports), paths)
    # Where each output starts looking for a parent: at random, so that ties favour no port.
    starts = below(bits(key, (ports,)), ports)
    prices, profits, forest = repeat_while(
        lambda now: any_port(~now[2].owners),
        lambda now: _phase(queues, starts, *now),
        (state.prices, profits, forest),
    )
    # Only differences of prices matter, and those stay within the longest VOQ.
    return Prices(prices - prices.min(), forest.owners), without_empty(queues, forest.held)


def heaviest(key: Array, weights: Array) -> Array:
    """The matching that `solve` finds from scratch."""
    start = Prices(jnp.zeros(len(weights), jnp.int32), nobody(len(weights)))
    return solve(start, key, weights)[1]


def initial_prices(ports: int) -> Prices:
    """The state of `warm_mwm` in an empty switch."""
    return Prices(jnp.zeros(ports, jnp.int32), all_ports(ports))


@standard_promotion()
def warm_mwm(state: Prices, key: Array, weights: ArrayLike) -> tuple[Prices, Array]:
    """The next state, and the matching of the largest total weight. Ties fall by `key`.

    It is exact from any state, and quick if few weights have changed since that was made. Whole
    weights below 2^29 count exactly, and others to about 2^-29 of the largest.
    """
    given = square("weights", weights)
    if not isinstance(state, Prices) or state.prices.shape != (len(given),):
        raise InputError(f"state: must come from initial_prices({len(given)}) or from warm_mwm")
    state, outputs = solve(state, key, as_scaled_integers(given))
    return state, flagged_if_invalid(given, outputs)
