"""One switch as pure functions, for use inside your own `jit`, `vmap` and `scan`."""

from collections.abc import Callable
from typing import Any, NamedTuple, Never

import jax
from jax import Array

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.model.kernels import compiler_options
from qpsjax.model.switch import Slot, SwitchState
from qpsjax.settings.declared import PureSettings
from qpsjax.settings.fields import takes
from qpsjax.settings.schedulers import resolve
from qpsjax.settings.workloads import one_traffic

__all__ = ["compiler_options", "switch"]


class PureSwitch(NamedTuple):
    """
    Attributes:
        rates: the traffic's numbers, a pytree of arrays. Those of any switch with the same ports
            and arrival model fit, so stack several and `vmap` over them.
        init: `init(rates, key)` gives an empty switch, with fields `slot`, `queues` and `backlog`.
        step: `step(rates, state)` gives the next state and what happened in the slot: `arrivals`,
            `outputs`, `delays`, `is_matching` and `fits`.
    """

    rates: Any
    init: Callable[[Any, Array], SwitchState]
    step: Callable[[Any, SwitchState], tuple[SwitchState, Slot]]


@takes(PureSettings[Never, Never])
def switch(settings: PureSettings) -> PureSwitch:
    """Builds one switch.

    `capacity` sizes the per-packet buffers, which `tails` needs and which make QPS faster. Arrays
    cannot grow inside `jit`: once a slot's `fits` is False, what follows is void.
    """
    if settings.tails and settings.capacity is None:
        raise InputError("capacity: tails needs the most packets that may wait at one input")
    _, traffic = one_traffic(settings)
    room = values.whole("capacity", settings.capacity or 0, 0, 2**30 // traffic.ports)
    built = resolve(settings.scheduler).switch(traffic, settings.tails, room)
    rates = jax.tree.map(jax.numpy.asarray, built.arrivals.tabulate(traffic))
    return PureSwitch(rates, built.init, built.step)
