"""Checks of what a user passes to the pure functions, in place of errors from deep inside JAX."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qpsjax.errors import InputError
from qpsjax.model.arrivals import Table
from qpsjax.model.arrivals.loads import LOAD_IS_VALID

# The entries of a table whose shapes depend on the ports alone. A trace's or a chain's may differ.
_BY_PORT = ("rate", "alias", "keep", "rates", "firsts")


def _described(given: Any) -> str:
    if hasattr(given, "dtype") and hasattr(given, "shape"):
        return f"{given.dtype}{list(given.shape)}"
    return repr(given) if isinstance(given, int | float | None) else f"a {type(given).__name__}"


def check_key(key: Any) -> None:
    """Refuses what is not one random key, of `jax.random.key` or of `jax.random.PRNGKey`."""
    dtype = getattr(key, "dtype", object)
    is_typed = jnp.issubdtype(dtype, jax.dtypes.prng_key)
    if not is_typed and not (dtype == np.uint32 and key.shape[-1:] in ((2,), (4,))):
        raise InputError(
            f"key: must be a random key, such as jax.random.key(0); got {_described(key)}"
        )
    if key.ndim > (not is_typed):
        raise InputError(f"key: must be one key, got {_described(key)}; for many, use jax.vmap")


def check_rates(rates: Any, own: Table) -> None:
    """Refuses what is not the rates of one switch with the ports and the model of `own`."""
    if not isinstance(rates, Mapping):
        raise InputError(
            "rates: the first argument must be a switch's rates, or its rates_at(load); "
            f"got {_described(rates)}"
        )
    if own.keys() - {LOAD_IS_VALID} - rates.keys():
        raise InputError("rates: these are of another arrival model; use this switch's own")
    for name in own.keys() & _BY_PORT:
        if np.ndim(rates[name]) > own[name].ndim:
            raise InputError("rates: these are of several switches; use jax.vmap over them")
        if np.shape(rates[name]) != own[name].shape:
            raise InputError("rates: these are of another number of ports; use this switch's own")


def check_state(state: Any, ports: int, maker: str) -> None:
    """Refuses what is not the state of one switch of this size. `maker` gives the first one."""
    if not hasattr(state, "queues"):
        raise InputError(
            f"state: must be the state from {maker}, or the first of the two things that step "
            f"gives; got {_described(state)}"
        )
    if (shape := np.shape(state.queues)) != (ports, ports):
        remedy = "for many switches, use jax.vmap" if len(shape) > 2 else f"start from {maker}"
        raise InputError(f"state: its queues have shape {shape}, not {(ports, ports)}; {remedy}")
