"""One switch as pure functions, for use inside your own `jit`, `vmap` and `scan`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array

from qpsjax import limits, values
from qpsjax.engine.programs import compiler_options
from qpsjax.errors import InputError
from qpsjax.front.schedulers import resolve
from qpsjax.front.workloads import one_traffic
from qpsjax.model.arrivals import arrival_model
from qpsjax.model.switch import Slot, Switch, SwitchState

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


def switch(
    scheduler: Any = "qps-3",
    *,
    load: float | None = None,
    pattern: Any = "uniform",
    ports: int | None = None,
    arrivals: str = "bernoulli",
    burst: float | None = None,
    chain: Any = None,
    tails: bool = False,
    capacity: int | None = None,
) -> PureSwitch:
    """Builds one switch. The keywords are those of `qpsjax.estimate`, and `capacity`.

    `capacity` sizes the per-packet buffers, which `tails` needs and which make QPS faster. Arrays
    cannot grow inside `jit`: once a slot's `fits` is False, what follows is void.
    """
    if tails and capacity is None:
        raise InputError("capacity: tails needs the most packets that may wait at one input")
    _, traffic = one_traffic(pattern, load, ports, arrivals, burst, chain)
    most = min(limits.MAX_INPUT_BACKLOG, 2**30 // traffic.ports)
    room = 0 if capacity is None else values.whole("capacity", capacity, 1, most)
    named, model = resolve(scheduler), arrival_model(traffic)
    built = Switch(named.scheduler, model, traffic.ports, tails, room, named.is_builtin)
    return PureSwitch(
        jax.tree.map(jax.numpy.asarray, model.tabulate(traffic)), built.init, built.step
    )
