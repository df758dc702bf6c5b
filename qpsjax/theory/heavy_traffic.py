"""MWM's backlog as the load tends to 1 (Maguluri and Srikant, 2016)."""

import numpy as np

from qpsjax.model.traffic import Traffic


def _limit(traffic: Traffic) -> float:
    """Of (1 - load) x backlog, from the variances of a slot's arrivals at load 1."""
    ports, together = traffic.ports, traffic.packets_together
    by_voq = float((traffic.pattern * (together - traffic.pattern)).sum())
    # Inputs are independent of each other, but an input's VOQs only under `independent`.
    of_inputs = by_voq if traffic.kind.independent_voqs else ports * (together - 1)
    return (of_inputs + by_voq - of_inputs / ports) / 2


def heavy_traffic_delay(traffic: Traffic) -> float | None:
    """None unless slots are independent, every port carries the load, and every VOQ has traffic."""
    pattern, load = traffic.pattern, traffic.load
    is_even = np.allclose([pattern.sum(axis=0), pattern.sum(axis=1)], 1, rtol=0, atol=1e-9)
    if not (traffic.kind.independent_slots and is_even and pattern.all() and 0 < load < 1):
        return None
    return _limit(traffic) / ((1 - load) * load * traffic.ports)
