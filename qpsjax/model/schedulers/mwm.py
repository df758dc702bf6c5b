"""Exact maximum-weight matching: the Hungarian method, from the last slot's solution.

Outputs have prices. A VOQ is *tight* if no other of its input has a higher length less price,
and a full matching of tight VOQs has maximum weight. Lengths change little in a slot, so most
pairs stay tight. The inputs that lost theirs all grow alternating trees at once, on bit sets,
and prices rise only when no tree can grow.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.model import bitsets
from qpsjax.model.batching import max_at, once, repeat_while, take
from qpsjax.model.packets import Arrivals
from qpsjax.model.randomness import below, bits
from qpsjax.model.schedulers.base import (
    Scheduler,
    all_ports,
    inverse,
    lengths_into,
    nobody,
    stateless,
    without_empty,
)

_FAR = 2**31 - 1


class MwmState(NamedTuple):
    prices: Array  # (N,)
    owners: Array  # (N,) each output's input in a full matching, empty VOQs included


class _Forest(NamedTuple):
    """A partial matching, with a tree of alternating paths from each unmatched input."""

    owners: Array  # (N,) each output's input, or -1
    held: Array  # (N,) each input's output, or -1
    roots: Array  # (N,) the unmatched input whose tree holds each output, or -1
    parents: Array  # (N,) the input from which each output was reached
    paths: Array  # (words, N) the outputs between each output and its root, itself included
    growing: Array


def _input_roots(forest: _Forest) -> Array:
    through_output = take(forest.roots, jnp.maximum(forest.held, 0))
    return once(jnp.where(forest.held < 0, all_ports(len(forest.held)), through_output))


def _grow(forest: _Forest, tight: Array, starts: Array) -> _Forest:
    """Adds a level to every tree, then augments and dissolves those that found a free output."""
    ports = len(forest.held)
    outputs, words = all_ports(ports), all_ports(len(tight))[:, None]
    input_roots = _input_roots(forest)
    found = bitsets.first_from(tight & bitsets.pack(input_roots >= 0)[:, None], starts)
    found = once(jnp.where(forest.roots < 0, found, -1))
    fresh, parent = found >= 0, jnp.maximum(found, 0)
    roots = once(jnp.where(fresh, take(input_roots, parent), forest.roots))
    previous = once(take(forest.held, parent))
    inherited = take(forest.paths.reshape(-1), words * ports + jnp.maximum(previous, 0))
    extended = jnp.where(previous >= 0, inherited, 0) | bitsets.singletons(outputs, ports)
    paths = once(jnp.where(fresh, extended, forest.paths))
    parents = jnp.where(fresh, parent, forest.parents)

    tree = jnp.maximum(roots, 0)
    ends = max_at(nobody(ports), tree, jnp.where(fresh & (forest.owners < 0), outputs, -1))
    end = once(jnp.where(roots >= 0, take(ends, tree), -1))
    path_word = take(paths.reshape(-1), (outputs >> 5) * ports + jnp.maximum(end, 0))
    flipped = (end >= 0) & (path_word & bitsets.bit_of(outputs) != 0)
    owners = once(jnp.where(flipped, parents, forest.owners))
    growing = jnp.any(fresh) & jnp.any(owners < 0)
    return _Forest(owners, inverse(owners), jnp.where(end >= 0, -1, roots), parents, paths, growing)


def _phase(queues: Array, starts: Array, prices: Array, profits: Array, forest: _Forest) -> tuple:
    """Grows the forest as far as it goes, then raises prices until another VOQ is tight."""
    tight = bitsets.pack(queues - prices == profits[:, None])
    forest = forest._replace(growing=jnp.any(forest.owners < 0))
    forest = repeat_while(lambda now: now.growing, lambda now: _grow(now, tight, starts), forest)
    in_tree = _input_roots(forest) >= 0
    nearest = jnp.where(in_tree[:, None], profits[:, None] - queues, _FAR // 2).min(axis=0)
    rise = jnp.where(forest.roots < 0, nearest + prices, _FAR).min()
    prices += jnp.where(forest.roots >= 0, rise, 0)
    return prices, profits - jnp.where(in_tree, rise, 0), forest


def _step(state: MwmState, key: Array, queues: Array, arrivals: Arrivals) -> tuple[MwmState, Array]:
    ports = len(queues)
    profits = (queues - state.prices).max(axis=1)
    lengths = lengths_into(queues, state.owners)
    still_tight = lengths - state.prices == take(profits, state.owners)
    # A lone packet competes afresh. Letting the last pair win its ties adds about 1% of delay.
    owners = once(jnp.where(still_tight & (lengths != 1), state.owners, -1))
    paths = jnp.zeros((bitsets.words_for(ports), ports), jnp.uint32)
    forest = _Forest(owners, inverse(owners), nobody(ports), nobody(ports), paths, jnp.array(True))
    # Where each output starts looking for a parent: at random, so that ties favour no port.
    starts = once(below(bits(key, (ports,)), ports))
    prices, _, forest = repeat_while(
        lambda now: jnp.any(now[2].owners < 0),
        lambda now: _phase(queues, starts, *now),
        (state.prices, profits, forest),
    )
    # Only differences of prices matter, and those stay within the longest VOQ.
    return MwmState(prices - prices.min(), forest.owners), without_empty(queues, forest.held)


def _solve_with_optax(key: Array, queues: Array) -> Array:
    import optax  # slow to import, and only this solver needs it

    inputs, outputs = optax.assignment.hungarian_algorithm(-queues.astype(jnp.float32))
    return without_empty(queues, nobody(len(queues)).at[inputs].set(outputs.astype(jnp.int32)))


def mwm(solver: str = "auto") -> Scheduler:
    if solver == "optax":
        return stateless(_solve_with_optax)
    return Scheduler(lambda ports: MwmState(jnp.zeros(ports, jnp.int32), all_ports(ports)), _step)
