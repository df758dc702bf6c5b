"""The arrivals of a drain: none, since its packets are there from the start."""

from typing import Any

import numpy as np
from jax import Array

from qpsjax import limits
from qpsjax.model.arrivals.base import ArrivalModel, Generated, Table, no_state
from qpsjax.model.demands import Demands
from qpsjax.model.packets import Arrivals
from qpsjax.model.traffic import Traffic


def _tabulate(traffic: Traffic) -> Table:
    assert isinstance(traffic, Demands)
    return {"window": np.int32(traffic.window or limits.MAX_SLOTS)}


def _step(table: Table, state: Any, key: Array, slot: Array) -> Generated:
    return Generated(state, Arrivals())


def model(traffic: Traffic) -> ArrivalModel:
    """The model, whose one number is the slot at which a drain ends in any case."""
    return ArrivalModel(_tabulate, no_state, _step, dense=True)
