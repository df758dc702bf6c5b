"""How many replicas, tiles and points suit a device. None of it changes a replica's numbers."""

import functools
import math
from typing import NamedTuple

import jax

from qpsjax import limits
from qpsjax.engine import delay_bins
from qpsjax.engine.devices import Hardware
from qpsjax.errors import InputError
from qpsjax.model.arrivals import Table
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic

# Ports in lockstep on one core: fewer leave kernels idle, more fall out of the cache.
_CPU_TILE_PORTS = 1024
_CPU_TILE_REPLICAS = 128
# Ports per accelerator: those of one point by default, and those of all points run together.
_ACCELERATOR_POINT_PORTS = 2**16
_ACCELERATOR_PORTS = 2**20
# A chunk keeps the old state, in case it must be run again, beside the new one and scratch.
_COPIES = 3
# Blocks of history that the host keeps per replica.
_HISTORY_BYTES = 4096
# Every chunk copies the buffers, so a large batch starts with small ones.
_LARGE_BATCH_CAPACITY = 127
_SMALL_BATCH_CAPACITY = 1023


@functools.lru_cache(maxsize=256)
def _leaf_sizes(switch: Switch, tree: jax.tree_util.PyTreeDef, leaves: tuple) -> tuple[int, int]:
    table = jax.tree.unflatten(tree, leaves)
    state = jax.tree.leaves(jax.eval_shape(lambda t: switch.init(t, jax.random.key(0)), table))
    return sum(leaf.size * leaf.dtype.itemsize for leaf in state), max(leaf.size for leaf in state)


def _state_size(switch: Switch, table: Table) -> tuple[int, int]:
    """One switch's bytes, and the entries in its largest array."""
    leaves, tree = jax.tree.flatten(table)
    return _leaf_sizes(switch, tree, tuple(jax.ShapeDtypeStruct(a.shape, a.dtype) for a in leaves))


def bytes_per_replica(switch: Switch, table: Table) -> int:
    histogram = 4 * delay_bins.bins_for(0) * switch.tails
    return _COPIES * (_state_size(switch, table)[0] + histogram) + _HISTORY_BYTES


def replicas_that_fit(switch: Switch, table: Table, hardware: Hardware) -> int:
    return hardware.bytes_per_device // bytes_per_replica(switch, table) * len(hardware.devices)


def larger_capacity(capacity: int) -> int:
    """Fourfold, as each capacity is a compilation."""
    return min(4 * capacity + 3, limits.MAX_INPUT_BACKLOG)


def with_buffers(switch: Switch, replicas: int | None) -> Switch:
    """The switch with its first capacity: roomier where that costs little memory."""
    if not switch.uses_buffers:
        return switch
    small_batch = replicas is not None and replicas * switch.ports <= 4 * _CPU_TILE_PORTS
    capacity = _SMALL_BATCH_CAPACITY if small_batch else _LARGE_BATCH_CAPACITY
    return switch._replace(capacity=capacity)


def _cpu_tile(ports: int) -> int:
    return max(1, min(_CPU_TILE_PORTS // ports, _CPU_TILE_REPLICAS))


def default_replicas(switch: Switch, table: Table, hardware: Hardware) -> int:
    """Enough to fill the devices and no more, since every replica pays for its own warm-up."""
    devices = len(hardware.devices)
    if hardware.is_cpu:
        return max(_cpu_tile(switch.ports) * max(devices, 2), 8)
    # Most of the memory is left for buffers to grow into.
    affordable = replicas_that_fit(with_buffers(switch, None), table, hardware) // 16
    return max(min(_ACCELERATOR_POINT_PORTS // switch.ports * devices, affordable), devices)


def points_at_once(switch: Switch, table: Table, replicas: int, hardware: Hardware) -> int:
    """How many points of a sweep share the devices: a power of two."""
    if hardware.is_cpu:
        return 1
    to_fill = _ACCELERATOR_PORTS * len(hardware.devices) // (replicas * switch.ports)
    affordable = replicas_that_fit(switch, table, hardware) // (16 * replicas)
    return 2 ** int(math.log2(max(min(to_fill, affordable, 64), 1)))


class BatchSize(NamedTuple):
    replicas: int
    points: int  # that run at once


def batch_size(
    switch: Switch, traffic: Traffic, replicas: int | None, hardware: Hardware, lean: bool = False
) -> BatchSize:
    """Refuses what cannot run or fit. `lean` is for runs that need slots rather than samples."""
    table = switch.arrivals.tabulate(traffic)
    if not switch.trusted:
        jax.eval_shape(lambda t: switch.step(t, switch.init(t, jax.random.key(0))), table)
    default = default_replicas(switch, table, hardware)
    replicas = replicas or (max(default // 4, len(hardware.devices), 2) if lean else default)
    switch = with_buffers(switch, replicas)
    if replicas > (fit := replicas_that_fit(switch, table, hardware)):
        needed = replicas * bytes_per_replica(switch, table)
        raise InputError(
            f"replicas: {replicas} switches of {switch.ports} ports need {needed / 2**30:.1f} GiB "
            f"of memory; at most {fit} fit here"
        )
    return BatchSize(replicas, points_at_once(switch, table, replicas, hardware))


def padded_replicas(replicas: int, ports: int, hardware: Hardware) -> int:
    """Rounds up to equal tiles on every device. The extra replicas are run and ignored."""
    per_device = math.ceil(replicas / len(hardware.devices))
    tiles = math.ceil(per_device / _cpu_tile(ports)) if hardware.is_cpu else 1
    return len(hardware.devices) * tiles * math.ceil(per_device / tiles)


def tile(switch: Switch, table: Table, padded: int, points: int, hardware: Hardware) -> int:
    per_device = padded // len(hardware.devices)
    # A tile's arrays are indexed as one, by 32-bit integers.
    entries = max(_state_size(switch, table)[1], delay_bins.bins_for(limits.MAX_SLOTS))
    most = (2**31 - 1) // (points * entries)
    if hardware.is_cpu:
        most = min(most, _cpu_tile(switch.ports))
    return next(
        size for size in range(max(min(most, per_device), 1), 0, -1) if per_device % size == 0
    )


def addressable(switch: Switch, table: Table, points: int) -> bool:
    return points * _state_size(switch, table)[1] < 2**31
