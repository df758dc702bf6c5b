"""Turns what a user wrote into a `Scheduler`, with plain words for what is wrong with it."""

import functools
import inspect
from collections.abc import Callable, Hashable
from types import MethodType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax.errors import InputError
from qpsjax.model import user_code
from qpsjax.model.packets import Arrivals
from qpsjax.model.pickling import picklable
from qpsjax.model.scheduler import Bookkeeping, Hold, Scheduler, stateless
from qpsjax.model.views import asking_for, views_of

_FORMS = "a function of (key, queues), or a pair of init(ports) and step(state, key, queues)"


def _takes(function: Callable[..., Any], count: int) -> bool:
    """So many arguments, and then the views that it names."""
    return user_code.accepts(function, count, **dict(views_of(function, first=min(count, 3))))


def _wants_arrivals(step: Callable[..., Any]) -> bool:
    # A fourth parameter with a default is the user's own setting, unless its name says otherwise.
    if not _takes(step, 4):
        return False
    return not _takes(step, 3) or list(inspect.signature(step).parameters)[3:4] == ["arrivals"]


def _names_arrivals_last(step: Callable[..., Any]) -> bool:
    """As in `step(state, key, queues, ages, arrivals)`."""
    return bool(views_of(step)) and "arrivals" in list(inspect.signature(step).parameters)[4:]


def checked_outputs(outputs: Any, ports: int) -> Array:
    """A user's schedule as 32-bit integers. It refuses a wrong shape or type."""
    wanted = f"an integer array of shape ({ports},): each input's output, or -1 for idle"
    if not hasattr(outputs, "shape") or not hasattr(outputs, "dtype"):
        raise InputError(
            f"scheduler: it returned a {type(outputs).__name__}; it must give {wanted}"
        )
    if outputs.shape != (ports,):
        raise InputError(f"scheduler: wrong shape {outputs.shape}; it must give {wanted}")
    if not jnp.issubdtype(outputs.dtype, jnp.integer):
        raise InputError(f"scheduler: wrong type {outputs.dtype}; it must give {wanted}")
    return jnp.asarray(outputs).astype(jnp.int32)


def _checked_hold(hold: Hold, ports: int) -> Hold:
    slots = user_code.call("scheduler: the slots of its Hold", jnp.asarray, hold.slots)
    if slots.shape or not jnp.issubdtype(slots.dtype, jnp.integer):
        raise InputError(
            f"scheduler: the slots of its Hold are {slots.dtype}{list(slots.shape)}; they must be "
            "one whole number"
        )
    limits = jnp.iinfo(slots.dtype)  # a wider number must keep its sign in 32 bits
    slots = jnp.clip(slots, max(limits.min, -1), slots.dtype.type(min(limits.max, 2**31 - 1)))
    return Hold(checked_outputs(hold.outputs, ports), slots.astype(jnp.int32))


def check_matchings(schedules: np.ndarray, queues: np.ndarray) -> None:
    """Shows the first of (M, N) schedules for these queues that is not a matching."""
    ports, ordered = schedules.shape[1], np.sort(schedules, axis=1)
    shared = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)
    unknown = (schedules < -1) | (schedules >= ports)
    for index in np.flatnonzero(shared.any(axis=1) | unknown.any(axis=1))[:1]:
        outputs, source = schedules[index], unknown[index].argmax()
        fault = f"input {source} got output {outputs[source]}, neither -1 nor 0 to {ports - 1}"
        if not unknown[index, source]:
            output = ordered[index, shared[index].argmax()]
            first, second, *_ = np.flatnonzero(outputs == output)
            fault = f"inputs {first} and {second} both got output {output}"
        raise InputError(
            f"scheduler: not a matching: {fault}. It gave {outputs} for the queues\n{queues}"
        )


@functools.lru_cache(maxsize=64)  # the same object each time, so that a list may name it twice
def _guarded(pair: Scheduler) -> Scheduler:
    by_name = _names_arrivals_last(pair.step)
    if not _takes(pair.init, 1) or not (by_name or _takes(pair.step, 4) or _takes(pair.step, 3)):
        raise InputError(f"scheduler: wrong parameters; it must be {_FORMS}")

    def step(
        state: Any, key: Array, queues: Array, arrivals: Arrivals, **views: Any
    ) -> tuple[Any, Array]:
        extra = (arrivals,) if _wants_arrivals(pair.step) else ()
        views |= {"arrivals": arrivals} if by_name else {}
        state, outputs = user_code.stepped(
            "scheduler", "outputs", pair.step, state, key, queues, *extra, **views
        )
        check: Any = _checked_hold if isinstance(outputs, Hold) else checked_outputs
        return state, check(outputs, len(queues))

    def init(ports: int) -> Any:
        state = user_code.call("scheduler: its init", pair.init, ports)
        return user_code.as_arrays("scheduler", state)

    guarded = Scheduler(init, asking_for(views_of(pair.step), step), pair.reserve)
    return picklable(guarded, _guarded, pair)


@functools.lru_cache(maxsize=64)
def _stateless(match: Callable[..., Array]) -> Scheduler:
    return picklable(stateless(match), _stateless, match)


def hashable(function: Callable[..., Any]) -> Callable[..., Any]:
    """Equal only to itself. An object that calls itself equal may yet compute something else."""
    kind = type(function)
    is_plain = kind.__eq__ is object.__eq__ and isinstance(function, Hashable)
    return function if is_plain or kind is MethodType else MethodType(kind.__call__, function)


def custom(given: Any) -> Scheduler:
    """The `Scheduler` for a user's function, pair or object, checked as it is traced."""
    if isinstance(given, Scheduler):
        pair = given
    elif hasattr(given, "init") and hasattr(given, "step"):
        reserve = getattr(given, "reserve", None)
        pair = Scheduler(
            given.init, given.step, reserve if isinstance(reserve, Bookkeeping) else None
        )
    elif isinstance(given, tuple) and len(given) == 2 and all(map(callable, given)):
        pair = Scheduler(*given)
    elif callable(given) and _takes(given, 2):
        pair = _stateless(hashable(given))
    else:
        raise InputError(f"scheduler: must be a name, {_FORMS}; got {given!r}")
    if pair.reserve is not None and not isinstance(pair.reserve, Bookkeeping):
        pair = pair._replace(reserve=hashable(pair.reserve))
    return _guarded(pair._replace(init=hashable(pair.init), step=hashable(pair.step)))
