"""Calls a user's function while JAX traces it, with plain words for whatever is wrong with it."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from qpsjax.errors import InputError
from qpsjax.lowering.tracing import read_once as read_once


def accepts(function: Callable[..., Any], count: int, /, **keywords: Any) -> bool:
    """Whether a function can be called with so many arguments, and these keywords."""
    try:
        inspect.signature(function).bind(*range(count), **keywords)
    except TypeError:
        return False
    except ValueError:  # no signature to read; tracing will tell
        return True
    return True


def call(subject: str, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """What the function returns. An error's message starts with `subject`."""
    try:
        # By default a GPU rounds the factors of `@` to 11 bits, even if they are whole numbers.
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **keywords)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"{subject} cannot be traced by JAX. Use jax.numpy for NumPy, jnp.where "
            "or lax.cond for `if`, lax.while_loop for `while`, and shapes that do not depend on "
            f"queue lengths. JAX says: {str(error).splitlines()[0]}"
        ) from error
    except Exception as error:
        raise InputError(
            f"{subject} cannot be traced: it raised {type(error).__name__}: {error}"
        ) from error


def as_arrays(setting: str, state: Any) -> Any:
    """A state whose Python numbers have a definite type, which is then the same in every slot."""

    def definite(leaf: Any) -> Array:
        try:
            array = jnp.asarray(leaf)
        except (TypeError, ValueError):
            raise InputError(f"{setting}: its state must hold only arrays, not {leaf!r}") from None
        return array.astype(array.dtype) if jnp.issubdtype(array.dtype, jnp.number) else array

    return jax.tree.map(definite, state)


def _layout(state: Any) -> tuple[Any, list[str]]:
    leaves, structure = jax.tree.flatten(state)
    return structure, [f"{leaf.dtype}{list(leaf.shape)}" for leaf in leaves]


def stepped(
    setting: str, result: str, step: Callable[..., Any], state: Any, *more: Any, **keywords: Any
) -> tuple[Any, Any]:
    """The next state and the `result` of a step, which must keep its state's form."""
    before = _layout(state)
    returned = call(f"{setting}: its step", step, state, *more, **keywords)
    if not isinstance(returned, tuple) or len(returned) != 2:
        raise InputError(f"{setting}: its step must return a pair, (state, {result})")
    after = as_arrays(setting, returned[0])
    if _layout(after) != before:
        raise InputError(
            f"{setting}: its step changed the state from {before[1]} to {_layout(after)[1]}; "
            "the structure, shapes and types must stay as init made them"
        )
    return after, returned[1]
