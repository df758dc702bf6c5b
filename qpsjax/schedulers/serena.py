"""SERENA (Giaccone, Prabhakar and Shah, 2003): merge a fresh matching with the last slot's.

The state is the last slot's full matching, empty VOQs included: (N,) outputs.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from qpsjax.blocks.accept import Bids, winners
from qpsjax.model.matchings import all_ports, inverse, lengths_of, nobody, without_empty
from qpsjax.model.packets import IN_RANGE, Arrivals
from qpsjax.model.scheduler import Scheduler


def _arrival_matching(queues: Array, arrivals: Arrivals) -> Array:
    """Each output keeps the longest VOQ that got a packet. An input offers only its longest."""

    def longer(best: Array, outputs: Array) -> Array:
        lengths, held = lengths_of(queues, outputs), lengths_of(queues, best)
        return jnp.where((lengths > held) | ((lengths == held) & (outputs < best)), outputs, best)

    offers = arrivals.outputs
    if arrivals.is_dense:
        lengths = jnp.where(arrivals.counts > 0, queues, 0)
        offers = jnp.where(lengths.any(axis=1), lengths.argmax(axis=1).astype(jnp.int32), -1)
    elif offers is None:
        offers = arrivals.fold(longer, nobody(len(queues)))
    assert offers is not None
    ranks = len(queues) - all_ports(len(queues))  # ties go to the lowest input
    return winners(Bids(offers, ranks, lengths_of(queues, offers)))


def _completed(outputs: Array) -> Array:
    """Pairs the k-th unmatched input with the k-th unmatched output."""
    free = jnp.stack([outputs < 0, inverse(outputs) < 0])
    input_turn, output_turn = jnp.where(free, jnp.cumsum(free, axis=1, dtype=jnp.int32) - 1, -1)
    return jnp.where(free[0], inverse(output_turn)[input_turn], outputs)


def _merged(queues: Array, old: Array, new: Array, least_gain: int) -> Array:
    """On each cycle of the union of two full matchings, `new` if it gains enough."""
    ports = len(queues)
    # Pointer doubling names each cycle by its lowest input.
    cycle, hop = all_ports(ports), inverse(old)[new]
    for _ in range(math.ceil(math.log2(ports))):
        cycle, hop = jnp.minimum(cycle, cycle[hop]), hop[hop]
    gain = lengths_of(queues, new) - lengths_of(queues, old)
    # Summed in two parts, so that a long cycle of long VOQs cannot overflow.
    sums = jnp.zeros(ports, jnp.int32).at[cycle]
    high, low = sums.add(gain >> 10, **IN_RANGE), sums.add(gain & 1023, **IN_RANGE)
    return jnp.where((high + ((low - least_gain) >> 10))[cycle] >= 0, new, old)


def serena(
    starter: Callable[[Array, Array], Array] | None = None, new_wins_ties: bool = False
) -> Scheduler:
    """`starter(key, queues)`, if given, replaces the arrival matching."""

    def step(last: Array, key: Array, queues: Array, arrivals: Arrivals) -> tuple[Array, Array]:
        fresh = starter(key, queues) if starter else _arrival_matching(queues, arrivals)
        full = _merged(queues, last, _completed(fresh), 0 if new_wins_ties else 1)
        return full, without_empty(queues, full)

    return Scheduler(all_ports, step)
