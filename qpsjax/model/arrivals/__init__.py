"""The arrival models of `traffic.py` as pure functions."""

from qpsjax.model.arrivals import messages, per_input, per_voq, replay, user_chain
from qpsjax.model.arrivals.base import ArrivalModel, Table
from qpsjax.model.traffic import Traffic

__all__ = ["ArrivalModel", "Table", "arrival_model"]

_MODELS = {
    "bernoulli": per_input.BERNOULLI,
    "independent": per_voq.INDEPENDENT,
    "onoff": per_input.ONOFF,
    "onoff_spread": per_input.ONOFF_SPREAD,
    "markov": per_voq.TWO_STATE,
}


def arrival_model(traffic: Traffic) -> ArrivalModel:
    if traffic.trace is not None:
        return replay.model(traffic.trace)
    if traffic.sizes is not None:
        return messages.model(traffic.sizes)
    return _MODELS[traffic.arrivals] if traffic.chain is None else user_chain.USER_CHAIN
