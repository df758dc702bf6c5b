"""What a scheduler is."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from qpsjax.model import pickling
from qpsjax.model.views import asking_for, views_of

# Of a scheduler that takes them as data: any pytree of arrays.
Parameters = Any


class Hold(NamedTuple):
    """A matching with its hold time, which a scheduler may give in place of `outputs`.

    The switch is then optical, and asks again when it has kept the matching for that long.

    Attributes:
        outputs: (N,) each input's output, or -1.
        slots: a whole number of lit slots. 0 counts as 1, and a negative one stops the run.
    """

    outputs: Array
    slots: Array


def outputs_of(given: Array | Hold) -> Array:
    """The matching in what a step has given."""
    return given.outputs if isinstance(given, Hold) else given


class Scheduler(NamedTuple):
    """A scheduling algorithm for one switch, as pure functions.

    Attributes:
        init: `init(ports)` returns the state for an empty switch, any pytree of arrays.
        step: `step(state, key, queues, arrivals)` returns `(state, outputs)`. `queues` is (N, N)
            and includes this slot's `arrivals`. `outputs[i]` is input i's output, or -1.
            A step that does not need `arrivals` may leave that parameter out. One with a
            parameter `ages` gets the (N, N) slots that each VOQ's head packet has waited, or -1.
            With `remaining` it gets the packets left in each VOQ's shortest message, or 0, and a
            VOQ then sends from that message. With `reconfiguration` it gets the dark slots that a
            change costs, and with `output_queues` the (N,) packets that wait at the outputs under
            speed-up. Under a hold, `arrivals` has all packets since it was last asked. It may give
            a `Hold` in place of `outputs`.
        reserve: optional; `reserve(state, capacity)` returns the state with room for `capacity`
            packets at each input. It is for a state that holds an entry per packet, and is called
            only under models that bring an input at most one packet a slot. A state with a pool
            takes `qpsjax.blocks.reserve`.
    """

    init: Callable[..., Any]
    step: Callable[..., tuple[Any, Any]]
    reserve: Callable[[Any, int], Any] | None = None

    def __reduce__(self) -> tuple:
        return pickling.reduced(self)  # so that a built-in one is still known as such


def stateless(match: Callable[..., Array]) -> Scheduler:
    """The scheduler that calls `match(key, queues)` in each slot, with any views that it names."""

    def step(state: None, key: Array, queues: Array, _: Any, **views: Array) -> tuple[None, Array]:
        return None, match(key, queues, **views)

    return Scheduler(lambda ports: None, asking_for(views_of(match, first=2), step))


@dataclasses.dataclass(frozen=True)
class Bookkeeping:
    """A `reserve` for a state that lists the waiting packets, however many arrive in a slot."""

    grow: Callable[[Any, int], Any]
    balance: Callable[[Any, Array], Array]  # whether a state lists this many at each input

    def __call__(self, state: Any, capacity: int) -> Any:
        return self.grow(state, capacity)
