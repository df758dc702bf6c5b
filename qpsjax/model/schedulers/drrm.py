"""Dual round-robin matching (Li, Panwar and Chao, 2001): one request and one grant, by pointers."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.model.batching import over_ports, take
from qpsjax.model.kernels import once
from qpsjax.model.packets import Arrivals
from qpsjax.model.schedulers.accept import Bids, accept, nothing_matched
from qpsjax.model.schedulers.base import Scheduler, all_ports, inverse, moved_past, wrapped


class Pointers(NamedTuple):
    request_from: Array  # (N,) the output each input favours
    grant_from: Array  # (N,) the input each output favours


def _step(state: Pointers, key: Array, queues: Array, _: Arrivals) -> tuple[Pointers, Array]:
    size, ports = len(queues), all_ports(len(queues))
    ahead = jnp.where(queues > 0, wrapped(ports - state.request_from[:, None], size), size)
    nearest = once(over_ports(lax.min, ahead))
    requests = once(jnp.where(nearest < size, wrapped(state.request_from + nearest, size), -1))
    distance = wrapped(ports - take(state.grant_from, jnp.maximum(requests, 0)), size)
    outputs = accept(nothing_matched(size), Bids(requests, once(size - distance))).partners
    after = moved_past(state.request_from, outputs), moved_past(state.grant_from, inverse(outputs))
    return Pointers(*after), outputs


def drrm() -> Scheduler:
    return Scheduler(lambda ports: Pointers(*[jnp.zeros(ports, jnp.int32)] * 2), _step)
