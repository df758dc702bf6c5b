"""The arrival models that `traffic.ARRIVAL_MODELS` lists, as pure functions."""

import importlib

from qpsjax.model.arrivals.base import ArrivalModel, Generated, Table
from qpsjax.model.traffic import Traffic

__all__ = ["ArrivalModel", "Generated", "Table", "arrival_model"]


def arrival_model(traffic: Traffic) -> ArrivalModel:
    """The functions that generate this traffic."""
    module, function = traffic.kind.builder.split(".")
    model = getattr(importlib.import_module(f"{__name__}.{module}"), function)(traffic)
    return model._replace(name=f"{traffic.kind.builder} {model.step.__qualname__}")
