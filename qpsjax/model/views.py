"""What a scheduler may see besides the queues, if its step has a parameter of that name."""

import inspect
from collections.abc import Callable
from inspect import Parameter
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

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
        if given.name in ("ages", "reconfiguration", *_OF_MESSAGES)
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
    return found | of_fabric(step, None)


def of_fabric(step: Step, reconfiguration: Array | None) -> dict[str, Array]:
    """The delay of a change, if a step asks for it. None is that of an ordinary switch."""
    if not asks_for("reconfiguration", step):
        return {}
    return {"reconfiguration": jnp.int32(0 if reconfiguration is None else reconfiguration)}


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
        given = signature.bind(*arguments, **keywords).arguments
        always = [given.pop(name) for name in _ALWAYS]
        return step(*always, **given)

    asking.__signature__ = signature  # type: ignore[attr-defined]
    return asking
