"""SW-QPS (Meng, Gong and Xu, 2020): a calendar of this slot and the next ones, which slides."""

import functools

from jax import Array

from qpsjax.blocks import calendar as calendars
from qpsjax.blocks.calendar import Bookings, Calendar
from qpsjax.blocks.pool import with_room
from qpsjax.model.packets import Arrivals
from qpsjax.model.scheduler import Scheduler


def sw_qps(window: int = 16, knockout: int | None = 3) -> Scheduler:
    """The SW-QPS scheduler, with a calendar of `window` slots."""

    def step(
        state: Bookings, key: Array, queues: Array, arrivals: Arrivals
    ) -> tuple[Bookings, Array]:
        calendar, _, pool = state = calendars.one_round(state, key, queues, arrivals, knockout)
        outputs, later, booked = calendars.play_first(calendar.matchings, state)
        slid = Calendar(later, calendar.inputs >> 1, calendar.outputs >> 1)
        return Bookings(slid, booked, pool), outputs

    return Scheduler(functools.partial(calendars.none_booked, window), step, with_room)
