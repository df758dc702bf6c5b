"""The round that SW-QPS and SB-QPS share: a QPS proposal books a place in a calendar of matchings.

Meng, Gong and Xu, "Sliding-Window QPS", Performance Evaluation Review 48(3), 2020.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qpsjax.blocks.accept import Bids, packed, random_ranks, winners
from qpsjax.blocks.pool import Pool, bounds_lengths, draw_checked, empty_pool, without
from qpsjax.errors import InputError
from qpsjax.lowering.hints import repeat_while
from qpsjax.model.matchings import any_port, lengths_of
from qpsjax.model.packets import (
    IN_RANGE,
    Arrivals,
    IntermittentArrivals,
    add_to_outputs,
    add_to_voqs,
    one_each,
)


class Calendar(NamedTuple):
    """The matchings that are planned for the next T slots."""

    matchings: Array  # (T, N) each input's output at each position, or -1
    inputs: Array  # (N,) a bit for each position at which the port is booked
    outputs: Array


class Bookings(NamedTuple):
    """A calendar, and which of the waiting packets have a place in it."""

    calendar: Calendar
    booked: Array  # (N, N) the waiting packets that have a place
    pool: Pool  # those that have none


def blank(window: int, ports: int) -> Calendar:
    """A calendar of `window` slots with nothing booked."""
    free = jnp.zeros(ports, jnp.uint32)
    return Calendar(jnp.full((window, ports), -1, jnp.int32), free, free)


def none_booked(window: int, ports: int) -> Bookings:
    """The bookings of an empty switch."""
    return Bookings(blank(window, ports), jnp.zeros((ports, ports), jnp.int32), empty_pool(ports))


def _knocked_out(bids: Bids, kept: int) -> Array:
    """The proposals that are left when each output has kept its best few."""

    def keep_one(_: Array, targets: Array) -> Array:
        return jnp.where(winners(bids._replace(targets=targets)) >= 0, -1, targets)

    return lax.fori_loop(0, min(kept, len(bids.targets)), keep_one, bids.targets)


def _first_fit(calendar: Calendar, bids: Bids) -> tuple[Calendar, Array]:
    """Each output books its proposals, best first. Also says which inputs got a place."""
    places = np.uint32(1) << np.arange(len(calendar.matchings), dtype=np.uint32)

    def book_one(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        targets, outputs, won = now
        is_next = winners(bids._replace(targets=targets)) >= 0
        busy = calendar.inputs | outputs.at[targets].get(**IN_RANGE)
        earliest = jnp.where(is_next, ~busy & (busy + 1) & places.sum(dtype=np.uint32), 0)
        outputs = add_to_outputs(outputs, targets, earliest)
        return jnp.where(is_next, -1, targets), outputs, won | earliest

    start = (bids.targets, calendar.outputs, jnp.zeros_like(calendar.inputs))
    _, outputs, won = repeat_while(lambda now: any_port(now[0]), book_one, start)
    matchings = jnp.where(won == places[:, None], bids.targets, calendar.matchings)
    return Calendar(matchings, calendar.inputs | won, outputs), won != 0


def one_round(
    state: Bookings, key: Array, queues: Array, arrivals: Arrivals, knockout: int | None
) -> Bookings:
    """The bookings after a round in which each input proposes one packet that has no place."""
    if isinstance(arrivals, IntermittentArrivals):
        raise InputError("scheduler: a calendar has no meaning with reconfiguration or hold")
    calendar, booked, pool = state
    # A user's code may give queues that are shorter than what is booked.
    unbooked = queues - booked if arrivals.is_direct else jnp.maximum(queues - booked, 0)
    drawn = draw_checked(pool, key, unbooked, arrivals, draws=1)
    (targets,), (for_ties, for_knockout) = drawn.outputs, random_ranks(key, (2, len(queues)))
    if knockout is not None:
        targets = jnp.where(_knocked_out(Bids(targets, for_knockout), knockout) < 0, targets, -1)
    bids = Bids(targets, for_ties, lengths_of(queues, targets) - lengths_of(booked, targets))
    bids = packed(bids) if bounds_lengths(pool, arrivals) else bids
    calendar, has_place = _first_fit(calendar, bids)
    placed = jnp.where(has_place, targets, -1)
    return Bookings(calendar, add_to_voqs(booked, placed, one_each(placed)), without(drawn, placed))


def play_first(matchings: Array, state: Bookings) -> tuple[Array, Array, Array]:
    """The first of (T, N) matchings, the rest moved up, and the packets that are still booked."""
    # Always the latter. But XLA copies the queues unless sending has to wait for the round.
    first = jnp.where(state.calendar.matchings[0] < -1, -1, matchings[0])
    rest = jnp.concatenate([matchings[1:], jnp.full_like(matchings[:1], -1)])
    return first, rest, add_to_voqs(state.booked, first, -one_each(first))
