"""SB-QPS (Meng, Gong and Xu, 2020): one frame's rounds fill a calendar, which the next plays."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qpsjax.model.packets import Arrivals
from qpsjax.model.schedulers import calendar as calendars
from qpsjax.model.schedulers.base import Scheduler


class Frames(NamedTuple):
    filling: calendars.Bookings
    playing: Array  # (T, N) what is left of the last frame's matchings
    turn: Array  # the place in the frame


def sb_qps(window: int = 16, knockout: int | None = 3) -> Scheduler:
    def init(ports: int) -> Frames:
        filling = calendars.none_booked(window, ports)
        return Frames(filling, filling.calendar.matchings, jnp.int32(0))

    def step(state: Frames, key: Array, queues: Array, arrivals: Arrivals) -> tuple[Frames, Array]:
        calendar, booked, pool = calendars.one_round(state.filling, key, queues, arrivals, knockout)
        # Never the calendar. But XLA copies the queues unless sending has to wait for the round.
        playing = jnp.where(state.turn < 0, calendar.matchings, state.playing)
        outputs, playing, booked = calendars.play_first(playing, booked)
        calendar, playing, turn = jax.tree.map(
            lambda new, old: jnp.where(state.turn == window - 1, new, old),
            (calendars.blank(window, len(queues)), calendar.matchings, 0),
            (calendar, playing, state.turn + 1),
        )
        return Frames(calendars.Bookings(calendar, booked, pool), playing, turn), outputs

    def reserve(state: Frames, capacity: int) -> Frames:
        return state._replace(filling=calendars.reserve(state.filling, capacity))

    return Scheduler(init, step, reserve)
