"""Dual round-robin matching (Li, Panwar and Chao, 2001): one request and one grant, by pointers."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.blocks.accept import Bids, winners
from qpsjax.blocks.pointers import moved_past, wrapped
from qpsjax.model.matchings import all_ports, inverse
from qpsjax.model.packets import Arrivals
from qpsjax.model.scheduler import Scheduler


class Pointers(NamedTuple):
    """The round-robin pointers of the inputs and the outputs."""

    request_from: Array  # (N,) the output each input favours
    grant_from: Array  # (N,) the input each output favours


def _step(state: Pointers, key: Array, queues: Array, _: Arrivals) -> tuple[Pointers, Array]:
    size, ports = len(queues), all_ports(len(queues))
    # Outputs before the pointer come a lap later.
    laps = jnp.where(ports < state.request_from[:, None], ports + size, ports)
    nearest = jnp.where(queues > 0, laps, 2 * size).min(axis=1)
    requests = jnp.where(nearest < 2 * size, wrapped(nearest, size), -1)
    distance = wrapped(ports - state.grant_from[requests], size)
    outputs = winners(Bids(requests, size - distance))
    after = moved_past(state.request_from, outputs), moved_past(state.grant_from, inverse(outputs))
    return Pointers(*after), outputs


def drrm() -> Scheduler:
    """The DRRM scheduler."""
    return Scheduler(lambda ports: Pointers(*[jnp.zeros(ports, jnp.int32)] * 2), _step)
