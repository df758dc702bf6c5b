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
    """Those of the mesh along which any of them may differ."""
    traced = (jax.typeof(one) for one in arrays if isinstance(one, jax.core.Tracer))
    kinds = (getattr(one, "manual_axis_type", None) for one in traced)
    return frozenset().union(*(kind.varying for kind in kinds if kind))


def unvarying(array: Array) -> Any:
    return jax.ShapeDtypeStruct(array.shape, array.dtype) if axes_of([array]) else array


def along(axes: frozenset[Any], arrays: list[Array]) -> list[Array]:
    def cast(array: Array) -> Array:
        missing = tuple(axes - axes_of([array]))
        return lax.pcast(jnp.asarray(array), missing, to="varying") if missing else array

    return list(map(cast, arrays)) if axes else arrays
