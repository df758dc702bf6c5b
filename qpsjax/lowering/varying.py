"""Inside a user's `shard_map`, whose types tell what may differ between devices.

JAX wants an operation's inputs, and a loop's carry, to agree in that. So a function is traced as if
nothing differed, and run as if everything did.
"""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def axes_of(arrays: Iterable[Any]) -> frozenset[Any]:
    """The axes of the mesh along which any of these arrays may differ between devices."""
    avals = (jax.typeof(array) for array in arrays if isinstance(array, jax.core.Tracer))
    kinds = (getattr(aval, "manual_axis_type", None) for aval in avals)
    return frozenset().union(*(kind.varying for kind in kinds if kind))


def unvarying(array: Array) -> Any:
    """A stand-in for an array in a trace, whose type does not differ between devices."""
    return jax.ShapeDtypeStruct(array.shape, array.dtype) if axes_of([array]) else array


def along(axes: frozenset[Any], arrays: list[Array]) -> list[Array]:
    """The same arrays, typed as differing between devices along these axes."""

    def cast(array: Array) -> Array:
        missing = tuple(axes - axes_of([array]))
        return lax.pcast(jnp.asarray(array), missing, to="varying") if missing else array

    return list(map(cast, arrays)) if axes else arrays
