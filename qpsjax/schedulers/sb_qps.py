"""SB-QPS (Meng, Gong and Xu, 2020): one frame's rounds fill a calendar, which the next plays."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qpsjax.blocks import calendar as calendars
from qpsjax.blocks.pool import with_room
from qpsjax.model.packets import Arrivals
from qpsjax.model.scheduler import Scheduler


class Frames(NamedTuple):
    """The calendar that is being played, and the one that is being filled."""

    filling: calendars.Bookings
    playing: Array  # (T, N) what is left of the last frame's matchings
    turn: Array  # the place in the frame


def sb_qps(window: int = 16, knockout: int | None = 3) -> Scheduler:
    """The SB-QPS scheduler, with frames of `window` slots."""

    def init(ports: int) -> Frames:
        filling = calendars.none_booked(window, ports)
        return Frames(filling, filling.calendar.matchings, jnp.int32(0))

    def step(state: Frames, key: Array, queues: Array, arrivals: Arrivals) -> tuple[Frames, Array]:
        filled = calendars.one_round(state.filling, key, queues, arrivals, knockout)
        outputs, playing, booked = calendars.play_first(state.playing, filled)
        calendar, playing, turn = jax.tree.map(
            lambda new, old: jnp.where(state.turn == window - 1, new, old),
            (calendars.blank(window, len(queues)), filled.calendar.matchings, 0),
            (filled.calendar, playing, state.turn + 1),
        )
        return Frames(calendars.Bookings(calendar, booked, filled.pool), playing, turn), outputs

    return Scheduler(init, step, with_room)
