"""The round that SW-QPS and SB-QPS share: a QPS proposal books a place in a calendar of matchings.

Meng, Gong and Xu, "Sliding-Window QPS", Performance Evaluation Review 48(3), 2020.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qpsjax.model.batching import over_ports, repeat_while, take
from qpsjax.model.kernels import once
from qpsjax.model.packets import Arrivals, add_to_outputs, add_to_voqs, one_each
from qpsjax.model.randomness import RANK_WORDS, bits, shuffled_ranks
from qpsjax.model.schedulers import pool as pools
from qpsjax.model.schedulers.accept import Bids, best_bids, packed
from qpsjax.model.schedulers.base import lengths_of
from qpsjax.model.schedulers.samplers import by_packet_rank


class Calendar(NamedTuple):
    matchings: Array  # (T, N) each input's output at each position, or -1
    inputs: Array  # (N,) a bit for each position at which the port is booked
    outputs: Array


class Bookings(NamedTuple):
    calendar: Calendar
    booked: Array  # (N, N) the waiting packets that have a place
    pool: pools.Pool  # those that have none


def blank(window: int, ports: int) -> Calendar:
    free = jnp.zeros(ports, jnp.uint32)
    return Calendar(jnp.full((window, ports), -1, jnp.int32), free, free)


def none_booked(window: int, ports: int) -> Bookings:
    return Bookings(blank(window, ports), jnp.zeros((ports, ports), jnp.int32), pools.empty(ports))


def reserve(state: Bookings, capacity: int) -> Bookings:
    return state._replace(pool=pools.reserve(state.pool, capacity))


def _any_left(targets: Array) -> Array:
    return over_ports(lax.bitwise_and, targets) >= 0


def _knocked_out(bids: Bids, kept: int) -> Array:
    """The proposals that are left when each output has kept its best few."""

    def keep_one(_: Array, targets: Array) -> Array:
        return once(jnp.where(best_bids(bids._replace(targets=targets)), -1, targets))

    return lax.fori_loop(0, min(kept, len(bids.targets)), keep_one, bids.targets)


def _first_fit(calendar: Calendar, bids: Bids) -> tuple[Calendar, Array]:
    """Each output books its proposals, best first. Also says which inputs got a place."""
    places = np.uint32(1) << np.arange(len(calendar.matchings), dtype=np.uint32)

    def book_one(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        targets, outputs, won = now
        is_next = best_bids(bids._replace(targets=targets))
        busy = calendar.inputs | take(outputs, targets)
        earliest = once(jnp.where(is_next, ~busy & (busy + 1) & places.sum(dtype=np.uint32), 0))
        outputs = add_to_outputs(outputs, targets, earliest)
        return jnp.where(is_next, -1, targets), outputs, won | earliest

    start = (bids.targets, calendar.outputs, jnp.zeros_like(calendar.inputs))
    _, outputs, won = repeat_while(lambda now: _any_left(now[0]), book_one, start)
    matchings = jnp.where(won == places[:, None], bids.targets, calendar.matchings)
    return Calendar(matchings, calendar.inputs | won, outputs), won != 0


def one_round(
    state: Bookings, key: Array, queues: Array, arrivals: Arrivals, knockout: int | None
) -> Bookings:
    calendar, booked, pool = state
    has_pool = not arrivals.is_dense and pool.outputs.size > 0
    if has_pool:
        pool = arrivals.fold(pools.insert, pool)
        packets = pools.draw(pool, key, 1)
    (targets,) = packets.outputs if has_pool else by_packet_rank(key, queues - booked, 1)
    for_ties, for_knockout = shuffled_ranks(bits(key, (2, RANK_WORDS), block=1), len(queues))
    if knockout is not None:
        targets = once(
            jnp.where(_knocked_out(Bids(targets, for_knockout), knockout) < 0, targets, -1)
        )
    bids = Bids(targets, for_ties, lengths_of(queues, targets) - lengths_of(booked, targets))
    calendar, has_place = _first_fit(calendar, once(packed(bids) if has_pool else bids))
    placed = once(jnp.where(has_place, targets, -1))
    if has_pool:
        pool = pools.remove(pool, packets, placed)
    return Bookings(calendar, add_to_voqs(booked, placed, one_each(placed)), pool)


def play_first(matchings: Array, booked: Array) -> tuple[Array, Array, Array]:
    """The first of (T, N) matchings, the rest moved up, and the packets that are still booked."""
    first = once(matchings[0])
    rest = jnp.pad(matchings[1:], ((0, 1), (0, 0)), constant_values=-1)
    return first, rest, add_to_voqs(booked, first, -one_each(first))
