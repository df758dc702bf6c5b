"""What a scheduler may see besides the queues, if its step has a parameter of that name."""

import inspect
from collections.abc import Callable
from inspect import Parameter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qpsjax.errors import InputError
from qpsjax.model.fifo import Fifo, at_heads

Step = Callable[..., tuple[Any, Array]]

# `message_numbers` is not public. They say in which order an input's head messages came.
_OF_MESSAGES = ("remaining", "message_numbers")
_ALWAYS = ("state", "key", "queues", "arrivals")


class View(NamedTuple):
    """Something that a scheduler's step asks to see, by the name of a parameter."""

    name: str
    is_optional: bool  # it has the default None, and does without where there are no messages


def views_of(function: Callable[..., Any], first: int = 3) -> tuple[View, ...]:
    """The views that a function asks for, after its `first` parameters."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # no signature to read
        return ()
    return tuple(
        View(given.name, given.default is None)
        for place, given in enumerate(parameters)
        if given.name in ("ages", "reconfiguration", "output_queues", *_OF_MESSAGES)
        and (place >= first or given.kind is given.KEYWORD_ONLY)
        and (given.default is given.empty or given.default is None)
    )


def asks_for(name: str, step: Step) -> bool:
    """Whether a step has a parameter for this view."""
    return any(view.name == name for view in views_of(step))


def needs_messages(step: Step) -> bool:
    """Whether a step cannot do without a view that only messages have."""
    return any(view.name in _OF_MESSAGES and not view.is_optional for view in views_of(step))


def afresh(step: Step, queues: Array) -> dict[str, Array]:
    """The views of packets that have just reached an empty switch, one message for each VOQ."""
    found = {"ages": jnp.minimum(queues, 1) - 1} if asks_for("ages", step) else {}
    found |= {"remaining": queues} if needs_messages(step) else {}
    return found | of_fabric(step, len(queues))


def as_types(step: Step, ports: int, has_messages: bool) -> dict[str, jax.ShapeDtypeStruct]:
    """The shapes and types of the views that a switch gives to a step."""
    shapes = {"reconfiguration": (), "output_queues": (ports,)}
    return {
        view.name: jax.ShapeDtypeStruct(shapes.get(view.name, (ports, ports)), jnp.int32)
        for view in views_of(step)
        if has_messages or not (view.is_optional and view.name in _OF_MESSAGES)
    }


def of_fabric(
    step: Step, ports: int, reconfiguration: Array | None = None, at_outputs: Array | None = None
) -> dict[str, Array]:
    """The delay of a change and the queues at the outputs, as far as a step asks for them.

    An ordinary switch has neither, and they are then 0.
    """
    found = {}
    if asks_for("reconfiguration", step):
        found["reconfiguration"] = jnp.int32(0 if reconfiguration is None else reconfiguration)
    if asks_for("output_queues", step):
        found["output_queues"] = jnp.zeros(ports, jnp.int32) if at_outputs is None else at_outputs
    return found


def seen_by(step: Step, lists: Fifo, queues: Array, slot: Array) -> dict[str, Array]:
    """The views that a step asks for, from the lists of arrival times or of messages."""
    entries = lists.stamps
    starts = getattr(entries, "start", entries)
    every = {"ages": lambda: jnp.where(queues > 0, slot - at_heads(lists, starts, queues, 0), -1)}
    if starts is not entries:
        every["remaining"] = lambda: at_heads(lists, entries.left, queues, 0)
        every["message_numbers"] = lambda: at_heads(lists, entries.number, queues, 2**31 - 1)
    return {view.name: every[view.name]() for view in views_of(step) if view.name in every}


def asking_for(views: tuple[View, ...], step: Step) -> Step:
    """A step with a signature that names these views, for one that takes `**views`."""
    if not views:
        return step
    defaults = dict.fromkeys(_ALWAYS, False) | dict(sorted(views, key=lambda view: view[1]))
    signature = inspect.Signature(
        [
            Parameter(
                name, Parameter.POSITIONAL_OR_KEYWORD, default=None if has else Parameter.empty
            )
            for name, has in defaults.items()
        ]
    )

    def asking(*arguments: Any, **keywords: Any) -> tuple[Any, Array]:
        given = signature.bind_partial(*arguments, **keywords).arguments
        for view in views:
            if not view.is_optional and view.name not in given:
                raise InputError(
                    f"this scheduler needs `{view.name}`. Give the step around it a parameter of "
                    f"that name, and pass it on as {view.name}={view.name}"
                )
        given = signature.bind(**given).arguments  # refuses a call that lacks any other
        always = [given.pop(name) for name in _ALWAYS]
        return step(*always, **given)

    asking.__signature__ = signature  # type: ignore[attr-defined]
    return asking
