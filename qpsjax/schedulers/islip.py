"""iSLIP (McKeown, 1999): request, grant and accept by round-robin pointers."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.blocks import moved_past, request_grant_accept, requests
from qpsjax.blocks.arbiters import in_turn
from qpsjax.model.packets import Arrivals
from qpsjax.model.scheduler import Scheduler


class IslipState(NamedTuple):
    """What iSLIP keeps from slot to slot."""

    grant_from: Array  # (N,) the input each output favours
    accept_from: Array  # (N,) the output each input favours
    requests: Array


def _init(ports: int) -> IslipState:
    pointers = jnp.zeros(ports, jnp.int32)
    return IslipState(pointers, pointers, requests.no_requests(ports))


def islip(
    rounds: int | None = None, starter: Callable[[Array, Array], Array] | None = None
) -> Scheduler:
    """`starter(key, queues)`, if given, makes the matching that the rounds extend."""

    def step(
        state: IslipState, key: Array, queues: Array, arrivals: Arrivals
    ) -> tuple[IslipState, Array]:
        asking = requests.with_arrivals(state.requests, queues, arrivals)
        arbiter = in_turn(asking, state.grant_from, state.accept_from)
        played = request_grant_accept(arbiter, rounds, starter(key, queues) if starter else None)
        asking, outputs = requests.send(asking, queues, played.inputs)
        # Only the first round moves the pointers, which keeps them apart.
        grant_from = moved_past(state.grant_from, played.first_inputs)
        accept_from = moved_past(state.accept_from, played.first_outputs)
        return IslipState(grant_from, accept_from, asking), outputs

    return Scheduler(_init, step)
