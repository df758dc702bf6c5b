"""This package mixes types and shapes as NumPy does, and picks its devices, whatever is set."""

import contextlib
from collections.abc import Callable, Iterator

import jax

from qpsjax.lowering.portable import Parameters, Returned, portable

# Marks, in a trace of a user's scheduler, what is this package's code.
SCOPE = "qpsjax.entry"


@contextlib.contextmanager
def standard_promotion() -> Iterator[None]:
    """Also a decorator, for each function through which a user's program enters traced code."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@contextlib.contextmanager
def without_users_mesh() -> Iterator[None]:
    """Also a decorator, for each function that runs switches on devices of its own choosing."""
    with jax.set_mesh(None):
        yield


def entry_point(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """For a function that users may also trace themselves, outside any run."""
    return portable(standard_promotion()(jax.named_scope(SCOPE)(function)))
