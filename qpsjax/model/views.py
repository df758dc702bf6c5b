"""What a scheduler may see besides the queues, if its step has a parameter of that name."""

import inspect
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

Step = Callable[..., tuple[Any, Array]]

# Each view of packets that have just reached an empty switch.
_AFRESH: dict[str, Callable[[Array], Array]] = {"ages": lambda queues: jnp.minimum(queues, 1) - 1}
_ALWAYS = ("state", "key", "queues", "arrivals")


def views_of(function: Callable[..., Any], first: int = 3) -> tuple[str, ...]:
    """Its `first` parameters are never views. Nor is one with a default other than None."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # no signature to read
        return ()
    return tuple(
        one.name
        for place, one in enumerate(parameters)
        if one.name in _AFRESH
        and (place >= first or one.kind is one.KEYWORD_ONLY)
        and (one.default is one.empty or one.default is None)
    )


def afresh(step: Step, queues: Array) -> dict[str, Array]:
    return {name: _AFRESH[name](queues) for name in views_of(step)}


def asking_for(names: tuple[str, ...], step: Step) -> Step:
    """For a step that passes its `**views` on to a function that has these names."""
    if not names:
        return step
    signature = inspect.Signature(
        [inspect.Parameter(one, inspect.Parameter.POSITIONAL_OR_KEYWORD) for one in _ALWAYS + names]
    )

    def asking(*arguments: Any, **keywords: Any) -> tuple[Any, Array]:
        given = signature.bind(*arguments, **keywords).arguments
        return step(*(given[one] for one in _ALWAYS), **{one: given[one] for one in names})

    asking.__signature__ = signature  # type: ignore[attr-defined]
    return asking
