"""A user's arrival process, checked as it is traced and in every slot."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.model import user_code
from qpsjax.model.arrivals.base import ArrivalModel, Generated, Table
from qpsjax.model.packets import Arrivals
from qpsjax.model.process import ArrivalProcess
from qpsjax.model.traffic import Traffic

_FORMS = (
    "a function of (key, rates, slot), or an ArrivalProcess with init(key, rates) and "
    "step(state, key, rates, slot)"
)


def _tabulate(traffic: Traffic) -> Table:
    return {"rates": traffic.rates.astype(np.float32)}


def _generated(state: Any, counts: Any, ports: int) -> Generated:
    wanted = f"it must give a ({ports}, {ports}) array of whole packets"
    if not hasattr(counts, "shape") or not hasattr(counts, "dtype"):
        raise InputError(f"arrivals: it returned a {type(counts).__name__}; {wanted}")
    if counts.shape != (ports, ports):
        raise InputError(f"arrivals: wrong shape {counts.shape}; {wanted}")
    counts = jnp.asarray(counts)
    if counts.dtype == bool:
        return Generated(state, Arrivals(matrix=counts.astype(jnp.int32)))
    if not jnp.issubdtype(counts.dtype, jnp.integer):
        raise InputError(f"arrivals: wrong type {counts.dtype}; {wanted}, as integers or booleans")
    counts = counts.astype(jnp.int32) if counts.dtype.itemsize < 4 else counts
    in_range = (counts >= 0) & (counts <= limits.MAX_PACKETS_AT_ONCE)
    matrix = jnp.where(in_range, counts, 0).astype(jnp.int32)
    return Generated(state, Arrivals(matrix=matrix), is_valid=in_range.all())


@functools.lru_cache(maxsize=64)  # the same object each time, so that its loads share a program
def _model(process: ArrivalProcess) -> ArrivalModel:
    is_stateful = process.init is not None
    functions = [(process.step, 3 + is_stateful), *([(process.init, 2)] if process.init else [])]
    if not all(user_code.accepts(function, count) for function, count in functions):
        raise InputError(f"arrivals: wrong parameters; it must be {_FORMS}")

    def first_state(key: Array, rates: Array) -> Any:
        if process.init is None:
            return None
        state = user_code.call("arrivals: its init", process.init, key, rates)
        return user_code.as_arrays("arrivals", state)

    def one_slot(state: Any, key: Array, rates: Array, slot: Array) -> Generated:
        if not is_stateful:
            counts = user_code.call("arrivals: its step", process.step, key, rates, slot)
            return _generated(None, counts, len(rates))
        state, counts = user_code.stepped(
            "arrivals", "counts", process.step, state, key, rates, slot
        )
        return _generated(state, counts, len(rates))

    def init(table: Table, key: Array) -> Any:
        return user_code.read_once(first_state, key, jnp.asarray(table["rates"]))

    def step(table: Table, state: Any, key: Array, slot: Array) -> Generated:
        return user_code.read_once(one_slot, state, key, jnp.asarray(table["rates"]), slot)

    return ArrivalModel(_tabulate, init, step, dense=True, is_own=True)


def model(traffic: Traffic) -> ArrivalModel:
    """The arrival model that runs the traffic's process."""
    return _model(traffic.process)
