"""This package broadcasts and mixes integer types as NumPy does, whatever its caller has set."""

import contextlib
from collections.abc import Iterator

import jax


@contextlib.contextmanager
def standard_promotion() -> Iterator[None]:
    """Also a decorator, for each function through which a user's program enters traced code."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
