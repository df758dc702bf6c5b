"""Which inputs hold packets for each output, as (words, N) sets that are kept from slot to slot."""

import jax.numpy as jnp
from jax import Array

from qpsjax.model import bitsets
from qpsjax.model.matchings import all_ports, inverse, lengths_into, lengths_of
from qpsjax.model.packets import IN_RANGE, Arrivals


def no_requests(ports: int) -> Array:
    """The requests of an empty switch."""
    return jnp.zeros((bitsets.words_for(ports), ports), jnp.uint32)


def with_arrivals(requests: Array, queues: Array, arrivals: Arrivals) -> Array:
    """The requests with this slot's packets: updated if that is safe, or else made anew."""
    if not (arrivals.is_direct and arrivals.can_be_followed):
        return bitsets.pack(queues > 0)
    inputs = all_ports(len(queues))

    def note(requests: Array, outputs: Array) -> Array:
        new = jnp.where(lengths_of(queues, outputs) == 1, bitsets.bit_of(inputs), 0)
        words = (inputs >> 5) * len(queues) + jnp.maximum(outputs, 0)
        return requests.ravel().at[words].add(new, **IN_RANGE).reshape(requests.shape)

    return arrivals.fold(note, requests)


def send(requests: Array, queues: Array, inputs: Array) -> tuple[Array, Array]:
    """The requests that are left when each output's input has sent, and each input's output."""
    lengths = lengths_into(queues, inputs)
    emptied = bitsets.singletons(jnp.where(lengths == 1, inputs, -1), len(queues))
    # Every matched VOQ holds a packet. Asking makes XLA read the queues before it updates them,
    # where it would otherwise copy them.
    return requests ^ emptied, inverse(jnp.where(lengths > 0, inputs, -1))
