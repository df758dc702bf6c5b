"""One switch that takes its matchings from outside, in Jumanji's convention."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from qpsjax.errors import InputError
from qpsjax.lowering.portable import portable
from qpsjax.model import specs
from qpsjax.model.arguments import check_key, check_state
from qpsjax.model.arrivals import Table
from qpsjax.model.arrivals.loads import LOAD_IS_VALID
from qpsjax.model.edits import recounted
from qpsjax.model.packets import Arrivals
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.scheduler import Scheduler
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch

_FIRST, _MID, _LAST = range(3)


class TimeStep(NamedTuple):
    """What an agent sees before it acts.

    Attributes:
        step_type: 0 after `reset`, and then 1. A switch never ends, so it is never 2.
        reward: minus the packets that the last action left in the switch; 0 after `reset`.
        discount: always 1.
        observation: the (N, N) queue matrix, with this slot's arrivals.
        extras: `is_matching`, whether the last action was one; and this slot's `arrivals`, as a
            scheduler's step takes them, and `lost`, the packets that each input had no room for.
            With `reconfiguration` or `hold` also the `configuration`, and `is_asked`: whether the
            next action will be looked at. With arrivals of your own also `fits`: whether their
            counts were in range. One that is not brings no packet. After `at_load`, `fits` says
            the same of the load.
    """

    step_type: Array
    reward: Array
    discount: Array
    observation: Array
    extras: dict[str, Any]

    def first(self) -> Array:
        """Whether this came from `reset`."""
        return self.step_type == _FIRST

    def mid(self) -> Array:
        """Whether this came from `step`."""
        return self.step_type == _MID

    def last(self) -> Array:
        """Whether the episode has ended, which only a wrapper of yours can say."""
        return self.step_type == _LAST

    def replace(self, **changes: Any) -> "TimeStep":
        """A copy with these fields changed."""
        return self._replace(**changes)


class State(SwitchState):
    """The state of an environment: a switch's fields, such as `slot` and `queues`, and `key`."""

    __slots__ = ()

    @property
    def key(self) -> Array:
        """The key that, with a slot's number, decides its arrivals. A step leaves it as it is."""
        return self.arrival_key

    def replace(self, **changes: Any) -> "State":
        """A copy with these fields changed. Another `key` brings other packets from then on."""
        if "key" in changes:
            changes["arrival_key"] = changes.pop("key")
        return self._replace(**changes)


class Environment(NamedTuple):
    """A switch that you schedule.

    Attributes:
        reset: `reset(key)` gives `(state, timestep)` for an empty switch and its first arrivals.
        step: `step(state, outputs)` sends by `outputs`, each input's output or -1, lets the next
            slot's packets arrive, and gives `(state, timestep)`. What is no matching sends nothing.
    """

    reset: Callable[[Array], tuple[State, TimeStep]]
    step: Callable[[State, Array], tuple[State, TimeStep]]

    def at_load(self, load: ArrayLike) -> "Environment":
        """The same environment at another load, which may be traced. See `PureSwitch.rates_at`."""
        return self.reset.at_load(load)  # type: ignore[attr-defined]

    @property
    def _ports(self) -> int:
        return jax.eval_shape(lambda: self.reset(jax.random.key(0)))[1].observation.shape[0]

    @property
    def observation_spec(self) -> Any:
        """The form of an observation: (N, N) queue lengths."""
        return specs.bounded("queues", (self._ports,) * 2, jnp.int32, 0, 2**31 - 1)

    @property
    def action_spec(self) -> Any:
        """The form of an action: each input's output, or -1. Not all of that form are matchings."""
        ports = self._ports
        return specs.bounded("outputs", (ports,), jnp.int32, -1, ports - 1)

    @property
    def reward_spec(self) -> Any:
        """The form of a reward: minus a number of packets."""
        return specs.bounded("reward", (), jnp.float32, float(jnp.finfo(jnp.float32).min), 0)

    @property
    def discount_spec(self) -> Any:
        """The form of a discount."""
        return specs.bounded("discount", (), jnp.float32, 0, 1)

    @property
    def unwrapped(self) -> "Environment":
        """The environment itself, where a chain of wrappers ends."""
        return self

    def close(self) -> None:
        """Does nothing, since it holds nothing. Wrappers call it."""


# Its state, for the length of one step, is the action.
PLAYS_THE_ACTION = Scheduler(
    lambda ports: None, lambda outputs, key, queues, arrivals: (outputs, outputs)
)


class _Turn(NamedTuple):
    state: Any  # of the type that was given
    left: Array  # (N,) at each input
    extras: dict[str, Any]


def _checked(action: Any, ports: int) -> Array:
    wanted = f"outputs: must be {ports} whole numbers, each input's output or -1"
    try:
        outputs = jnp.asarray(action)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}; got a {type(action).__name__}") from None
    if outputs.shape != (ports,) or not jnp.issubdtype(outputs.dtype, jnp.integer):
        raise InputError(f"{wanted}; got {outputs.dtype}{list(outputs.shape)}")
    return outputs.astype(jnp.int32)


def environment(switch: Switch, table: Table) -> Environment:
    """The environment around a switch whose scheduler is `PLAYS_THE_ACTION`."""
    numbers = switch.fabric.numbers

    def next_slot(table: Table, state: SwitchState, is_matching: Array) -> _Turn:
        offered = switch.generate(table, state)
        after, arrivals = switch.receive(numbers, state._replace(source=offered.state), offered)
        lost = offered.arrivals.per_input - arrivals.per_input
        extras = {"is_matching": is_matching, "arrivals": arrivals, "lost": lost}
        if switch.arrivals.is_own or LOAD_IS_VALID in table:
            extras["fits"] = jnp.logical_and(offered.is_valid, table.get(LOAD_IS_VALID, True))
        if (circuit := state.circuit) is not None:
            extras |= {"configuration": circuit.outputs, "is_asked": circuit.owed == 0}
        return _Turn(after, state.backlog, extras)

    # The `jit` keeps the rates unbatched in a batched `cond`, as in an automatic reset.
    @jax.jit
    @portable
    def begin(key: Array) -> _Turn:
        return next_slot(table, State(*switch.init(table, key)), jnp.array(True))

    @portable
    def act(table: Table, state: SwitchState, outputs: Array) -> _Turn:
        told = recounted(state)._replace(scheduler=outputs)
        state, sent = switch.transfer(numbers, told, state.scheduler_key, Arrivals())
        state = state._replace(slot=state.slot + 1, scheduler=None)
        return next_slot(table, state, sent.is_matching)

    # Floats are made only here, since a function that gives any is not rewritten.
    def seen(kind: int, turn: _Turn) -> tuple[State, TimeStep]:
        reward = (-turn.left).astype(jnp.float32).sum()
        timestep = TimeStep(jnp.int8(kind), reward, jnp.float32(1), turn.state.queues, turn.extras)
        return turn.state, timestep

    @standard_promotion()
    def reset(key: Array) -> tuple[State, TimeStep]:
        check_key(key)
        return seen(_FIRST, begin(key))

    @standard_promotion()
    def step(state: State, outputs: Array) -> tuple[State, TimeStep]:
        check_state(state, switch.ports, "reset(key)")
        return seen(_MID, act(table, state, _checked(outputs, switch.ports)))

    return Environment(reset, step)
