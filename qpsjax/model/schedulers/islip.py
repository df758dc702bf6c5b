"""iSLIP (McKeown, 1999): request, grant and accept by round-robin pointers."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qpsjax.model import bitsets
from qpsjax.model.batching import add_at, take
from qpsjax.model.kernels import once
from qpsjax.model.packets import Arrivals
from qpsjax.model.schedulers.accept import Bids, Progress, nothing_matched
from qpsjax.model.schedulers.base import (
    Scheduler,
    all_ports,
    inverse,
    lengths_into,
    lengths_of,
    moved_past,
)
from qpsjax.model.schedulers.grants import play_round, play_rounds


class IslipState(NamedTuple):
    grant_from: Array  # (N,) the input each output favours
    accept_from: Array  # (N,) the output each input favours
    requests: Array  # (words, N) the inputs that hold packets for each output


def _init(ports: int) -> IslipState:
    pointers = jnp.zeros(ports, jnp.int32)
    return IslipState(pointers, pointers, jnp.zeros((bitsets.words_for(ports), ports), jnp.uint32))


def _note_arrivals(requests: Array, queues: Array, arrivals: Arrivals) -> Array:
    if arrivals.is_dense:
        return bitsets.pack(queues > 0)
    inputs = all_ports(len(queues))

    def note(requests: Array, outputs: Array) -> Array:
        new = jnp.where(lengths_of(queues, outputs) == 1, bitsets.bit_of(inputs), 0)
        words = (inputs >> 5) * len(queues) + jnp.maximum(outputs, 0)
        return add_at(requests.reshape(-1), words, new).reshape(requests.shape)

    return arrivals.fold(note, requests)


def islip(
    rounds: int | None = None, starter: Callable[[Array, Array], Array] | None = None
) -> Scheduler:
    """`starter(key, queues)`, if given, makes the matching that the rounds extend."""

    def step(
        state: IslipState, key: Array, queues: Array, arrivals: Arrivals
    ) -> tuple[IslipState, Array]:
        ports = len(queues)
        requests = _note_arrivals(state.requests, queues, arrivals)

        def grant(index: Array, free_inputs: Array) -> Bids:
            waiting = requests & bitsets.pack(free_inputs)[:, None]
            granted = once(bitsets.first_from(waiting, state.grant_from))
            distance = all_ports(ports) - take(state.accept_from, jnp.maximum(granted, 0))
            return Bids(granted, once(jnp.where(distance < 0, -distance, 2 * ports - distance)))

        start = nothing_matched(ports)
        if starter is not None:
            started = starter(key, queues)
            start = Progress(inverse(started), started >= 0)
        first = play_round(start, grant, 0)
        inputs = play_rounds(first, grant, rounds, played=1).partners
        # Every matched VOQ holds a packet. Asking makes XLA read the queues before it updates
        # them, where it would otherwise copy them.
        lengths = lengths_into(queues, inputs)
        inputs, emptied = jnp.where(lengths > 0, inputs, -1), jnp.where(lengths == 1, inputs, -1)
        accepted_first = jnp.where(start.partners < 0, first.partners, -1)
        return IslipState(
            moved_past(state.grant_from, accepted_first),
            moved_past(state.accept_from, inverse(accepted_first)),
            requests ^ bitsets.singletons(once(emptied), ports),
        ), inverse(inputs)

    return Scheduler(_init, step)
