"""Messages at random: an input starts at most one in a slot, and all its packets come at once."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax.lowering.hints import only_if
from qpsjax.model.alias import alias_table, draw_outputs
from qpsjax.model.arrivals import base
from qpsjax.model.arrivals.base import CERTAIN, ArrivalModel, Generated, MessageKind, Table
from qpsjax.model.matchings import any_port, nobody
from qpsjax.model.messages import Batch, Receive, as_packets
from qpsjax.model.packets import IN_RANGE, Carry
from qpsjax.model.randomness import below, bits, chance
from qpsjax.model.sizes import Sizes, class_of
from qpsjax.model.traffic import Traffic


def _entries(sizes: Sizes) -> int:
    return max(1 << (len(sizes.first) - 1).bit_length(), 16)


def _tabulate(traffic: Traffic) -> Table:
    sizes = traffic.sizes
    assert sizes is not None
    # Large messages start so seldom that one word would round their rate.
    fine, coarse = np.modf(traffic.input_rates / sizes.mean * CERTAIN)
    spare = (0, _entries(sizes) - len(sizes.first))
    return {
        "rate": coarse.astype(np.uint32),
        "rest_of_rate": base.threshold(fine),
        "alias": alias_table(traffic.destinations),
        "at_most": np.pad(base.threshold(sizes.chance.cumsum()), spare, "edge"),
        "first": np.pad(sizes.first, spare, "edge").astype(np.int32),
        "count": np.pad(sizes.count, spare, "edge").astype(np.int32),
    }


def _draw_sizes(table: Table, for_stretch: Array, within: Array) -> Array:
    def of(name: str, index: Array) -> Array:
        return jnp.asarray(table[name]).at[index].get(**IN_RANGE)

    found, step = jnp.zeros(len(within), jnp.int32), len(table["at_most"])
    while step := step // 2:
        found = jnp.where(chance(for_stretch, of("at_most", found + step - 1)), found, found + step)
    return of("first", found) + below(within, of("count", found))


def _step(table: Table, number: Array, key: Array, slot: Array) -> Generated:
    """The state is the number that this slot's messages get."""
    ports = len(table["rate"])
    coin = bits(key, (ports,))

    def draw(none: tuple[Array, Array]) -> tuple[Array, Array]:
        fine, pick, *for_size = bits(key, (4, ports), block=1)
        starts = chance(coin, table["rate"] + chance(fine, table["rest_of_rate"]))
        outputs = jnp.where(starts, draw_outputs(table["alias"], pick), -1)
        return outputs, jnp.where(starts, _draw_sizes(table, *for_size), 0)

    may_start = chance(coin, table["rate"] + 1).any()
    outputs, sizes = only_if(may_start, draw, (nobody(ports), jnp.zeros(ports, jnp.int32)))
    batch = Batch(outputs, sizes, jnp.full(ports, number))

    def fold(receive: Receive[Carry], carry: Carry) -> Carry:
        return only_if(any_port(outputs), lambda now: receive(now, batch), carry)

    return Generated(number + 1, as_packets(fold, ports), messages=fold)


def _init(table: Table, key: Array) -> Array:
    return jnp.int32(0)


def model(traffic: Traffic) -> ArrivalModel:
    """Messages that start at random, with the traffic's sizes."""
    sizes = traffic.sizes
    assert sizes is not None
    kind = MessageKind(_entries(sizes), classes=int(class_of(sizes.largest)) + 1)
    return ArrivalModel(_tabulate, _init, _step, dense=True, messages=kind)
