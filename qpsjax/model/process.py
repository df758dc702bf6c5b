"""A user's own arrival process."""

import dataclasses
from collections.abc import Callable
from typing import Any

from qpsjax import limits, values
from qpsjax.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class ArrivalProcess:
    """Arrivals of your own, with a state or a period. A plain function needs no wrapping.

    Attributes:
        step: `step(key, rates, slot)` gives the (N, N) whole packets that reach each VOQ in a
            slot. `rates` is load x pattern, and `slot` counts from 0. With `init`, it is
            `step(state, key, rates, slot)`, and gives `(state, counts)`.
        init: `init(key, rates)` gives the first state, any pytree of arrays.
        period: the slots after which the traffic's distribution repeats. The warm-up and the
            batches are then whole periods.
    """

    step: Callable[..., Any]
    init: Callable[..., Any] | None = None
    period: int | None = None

    def __post_init__(self) -> None:
        if not callable(self.step):
            raise InputError(f"step: must be a function, got {self.step!r}")
        if self.init is not None and not callable(self.init):
            raise InputError(f"init: must be a function of (key, rates), got {self.init!r}")
        if self.period is not None:
            period = values.whole("period", self.period, 1, limits.MAX_PERIOD)
            object.__setattr__(self, "period", period)
