"""One switch as pure functions, for use inside your own `jit`, `vmap` and `scan`."""

import collections
from collections.abc import Callable
from typing import Any, NamedTuple, Never

import jax
from jax import Array
from jax.typing import ArrayLike

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.lowering.options import compiler_options
from qpsjax.lowering.portable import portable
from qpsjax.model import edits
from qpsjax.model import environment as environments
from qpsjax.model.arguments import check_key, check_rates, check_state
from qpsjax.model.arrivals import Table, arrival_model, loads
from qpsjax.model.fabric import Fabric
from qpsjax.model.packets import Arrivals
from qpsjax.model.pickling import picklable
from qpsjax.model.state import Slot, SwitchState
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic
from qpsjax.settings.declared import EnvironmentSettings, PureSettings
from qpsjax.settings.fields import takes
from qpsjax.settings.schedulers import resolve
from qpsjax.settings.workloads import one_fabric, one_traffic

__all__ = ["compiler_options", "environment", "switch"]


class PlainSlot(NamedTuple):
    """The first fields of a `Slot`: all there is to say without speed-up or finite buffers."""

    arrivals: Arrivals
    outputs: Array
    delays: Array | None
    is_matching: Array
    fits: Array


# What a slot has without messages. Like `PlainSlot`, it can be unpacked, so it keeps its length.
PacketSlot = collections.namedtuple("PacketSlot", Slot._fields[: Slot._fields.index("finished")])  # type: ignore[misc]


class PureSwitch(NamedTuple):
    """One switch under a scheduler.

    Attributes:
        rates: the traffic's numbers, a pytree of arrays. Those of any switch with the same ports
            and arrival model fit, so stack several and `vmap` over them. See also `rates_at`.
        init: `init(rates, key)` gives an empty switch, with fields `slot`, `queues` and `backlog`.
            With `reconfiguration` or `hold`, its `circuit` has the configuration as `outputs`,
            and `is_dark` for the last slot.
        step: `step(rates, state)` gives the next state and what happened in the slot: `arrivals`,
            `outputs`, `delays`, `is_matching` and `fits`. With `speedup` or `buffer` there are also
            `lost` and `departures`. With messages there is `finished`, which has the (N,) `sizes`
            and `completions` of those whose last packet was sent, or 0.
    """

    rates: Any
    init: Callable[[Any, Array], SwitchState]
    step: Callable[[Any, SwitchState], tuple[SwitchState, Any]]

    def rates_at(self, load: ArrayLike) -> Any:
        """The `rates` of the traffic that it was built with, at another load, which may be traced.

        A traced load that the model cannot offer brings no packets, and makes `fits` False.

        Raises:
            InputError: the arrivals are a trace, or a load that is not traced is out of range.
        """
        return loads.table_at(self.init.traffic, load)  # type: ignore[attr-defined]


@takes(PureSettings[Never, Never])
def switch(settings: PureSettings) -> PureSwitch:
    """Builds one switch.

    `capacity` sizes the per-packet buffers, which `tails` and `ages` need and which make QPS
    faster. Arrays cannot grow inside `jit`: once a slot's `fits` is False, the rest is void.
    """
    (_, traffic), fabric = one_traffic(settings), one_fabric(settings)
    is_plain = settings.speedup is None and settings.buffer is None
    capacity = settings.capacity or fabric.buffer or 0
    return _switch(settings.scheduler, traffic, fabric, settings.tails, capacity, is_plain)


def _switch(
    scheduler: Any, traffic: Traffic, fabric: Fabric, tails: bool, capacity: int, is_plain: bool
) -> PureSwitch:
    """A pickle repeats this call, which reads no traffic file."""
    named = resolve(scheduler)
    room = values.whole("capacity", capacity, 0, 2**30 // traffic.ports)
    built = named.switch(traffic, tails, room, fabric=fabric)
    if not capacity and (built.keeps_times or named.family.needs_order):
        who, what = "tails" if tails else named.name, "packets"
        if built.arrivals.messages:
            who, what = f"arrivals {traffic.arrivals}", "messages"
        raise InputError(f"capacity: {who} needs the most {what} that may wait at one input")

    shown: Any = Slot if built.arrivals.messages else PlainSlot if is_plain else PacketSlot

    own_rates = loads.table_of(traffic)

    def init(rates: Any, key: Array) -> SwitchState:
        check_rates(rates, own_rates)
        check_key(key)
        return edits.for_user(built, built.init(rates, key))

    def step(rates: Any, state: SwitchState) -> tuple[SwitchState, Any]:
        check_rates(rates, own_rates)
        check_state(state, traffic.ports, "init(rates, key)")
        state, slot = edits.step(built, rates, state)
        slot = slot._replace(fits=slot.fits & rates.get(loads.LOAD_IS_VALID, True))
        return state, shown(*slot[: len(shown._fields)])

    vars(init)["traffic"] = traffic  # not a field, as programs unpack the three that there are
    made = PureSwitch(own_rates, portable(init), portable(step))
    return picklable(made, _switch, scheduler, traffic, fabric, tails, capacity, is_plain)


@takes(EnvironmentSettings[Never, Never])
def environment(settings: EnvironmentSettings) -> environments.Environment:
    """Builds one switch that you schedule: `reset(key)`, then `step(state, outputs)` for each slot.

    With the same key it has the same packets as `switch`.
    """
    return _environment(one_traffic(settings)[1], one_fabric(settings))


def _environment(
    traffic: Traffic, fabric: Fabric, table: Table | None = None
) -> environments.Environment:
    model = arrival_model(traffic)._replace(messages=None)  # it sees only their packets
    built = Switch(environments.PLAYS_THE_ACTION, model, traffic.ports, fabric=fabric)
    own_table = jax.tree.map(jax.numpy.asarray, model.tabulate(traffic)) if table is None else table
    made = environments.environment(built, own_table)
    vars(made.reset)["at_load"] = lambda load: _environment(
        traffic, fabric, loads.table_at(traffic, load)
    )
    return picklable(made, _environment, traffic, fabric, table)
