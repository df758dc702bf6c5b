"""How many replicas, tiles and points suit a device. None of it changes a replica's numbers."""

import math
from typing import NamedTuple

from qpsjax import limits
from qpsjax.engine.devices import Hardware
from qpsjax.engine.introspection import inspected, report_shapes
from qpsjax.engine.meter import words_in
from qpsjax.errors import InputError
from qpsjax.lowering.operations import LANES
from qpsjax.model.arrivals import Table
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic

# Ports in lockstep on one core. In one kernel, enough to fill vectors. Otherwise enough to hide the
# calls to many kernels, without falling out of the cache.
_KERNEL_TILE_PORTS = 128
_PORTS_IN_A_VECTOR = 16  # a switch this wide fills them alone, and lockstep only adds index work
_CPU_TILE_PORTS = 1024
_CPU_TILE_REPLICAS = 128
_FEW_REPLICAS = 16
_REPORTS_PER_CHUNK = 2**12
_REPORT_WORDS_PER_CHUNK = 2**20
# Ports per device by default. Each replica pays for its own warm-up, so a run that stops by itself
# ends sooner with few. One of fixed length needs many for its interval.
_AUTOMATIC_CPU_PORTS = 128  # for several kernels; one kernel needs only one replica
_AUTOMATIC_ACCELERATOR_PORTS = 2**13
_FIXED_ACCELERATOR_PORTS = 2**16
# Ports per accelerator of all the points that run together.
_ACCELERATOR_PORTS = 2**20
MOST_POINTS = 64
# A chunk keeps the old state beside the new, in case it must be run again. How much more it needs
# only the compiled program can say, and `chunks.py` asks it.
_LEAST_COPIES = 2
# Blocks of history that the host keeps per replica.
_HISTORY_BYTES = 64 * 24 * 8
# Every chunk copies the buffers and every capacity is a compilation, so the first suits the batch.
_FIRST_BUFFER_CELLS = 2**21
_CELLS_IF_NEEDED = 8  # times as many, for a peak that is foreseen
_FIRST_CAPACITIES = (4095, 1023, 127)
_FIRST_CAPACITY_FOR_BURSTS = 16383


def report_words(switch: Switch, table: Table) -> int:
    """The length of one replica's report on a segment."""
    return sum(map(words_in, report_shapes(switch, table)))


def _least_bytes(switch: Switch, table: Table) -> int:
    of_meters = 4 * (switch.ports**2 + report_words(switch, table))
    return _LEAST_COPIES * (inspected(switch, table).state_bytes + of_meters) + _HISTORY_BYTES


def replicas_that_fit(switch: Switch, table: Table, hardware: Hardware) -> int:
    """The most replicas that the devices could hold."""
    return hardware.bytes_per_device // _least_bytes(switch, table) * len(hardware.devices)


def larger_capacity(capacity: int) -> int:
    """The next capacity: fourfold, as each capacity is a compilation."""
    return min(4 * capacity + 3, limits.MAX_INPUT_BACKLOG)


def capacity_for(peak: int, switch: Switch) -> int:
    """The capacity to try once `peak` has passed the room. Past the limit if none would do."""
    if switch.arrivals.messages and peak > limits.MAX_INPUT_BACKLOG:
        return peak
    return max(larger_capacity(switch.room), switch.room + 1)


def with_buffers(switch: Switch, replicas: int | None, peak: float = 0) -> Switch:
    """The switch with its first capacity: roomier where that is cheap, or a `peak` is foreseen."""
    if not switch.uses_buffers or switch.arrivals.replays:  # a trace sizes its own, by input
        return switch
    cells = _FIRST_BUFFER_CELLS // (
        16 if switch.arrivals.messages else 8 if switch.keeps_times else 1
    )
    choices = [_FIRST_CAPACITY_FOR_BURSTS] * bool(switch.arrivals.last) + [*_FIRST_CAPACITIES]
    fitting = (c for c in choices if replicas and replicas * switch.ports * c <= cells)
    capacity = next(fitting, _FIRST_CAPACITIES[-1])
    affordable = _CELLS_IF_NEEDED * cells / (switch.ports * (replicas or math.inf))
    while capacity < peak and capacity < larger_capacity(capacity) <= affordable:
        capacity = larger_capacity(capacity)
    if switch.ports < _PORTS_IN_A_VECTOR:
        # Buffers that lie a power of two apart would all compete for the same few cache lines.
        capacity += 16
    return switch._replace(capacity=capacity)


def _replicas_in(ports: int, switch: Switch) -> int:
    return max(1, min(ports // switch.ports, _CPU_TILE_REPLICAS))


def _runs_alone(switch: Switch, table: Table) -> bool:
    """JAX cannot batch a branch that has side effects, and an optical switch asks in a branch."""
    return switch.fabric.is_optical and inspected(switch, table).has_effects


def _cpu_tile(switch: Switch, table: Table) -> int:
    if inspected(switch, table).obstacles:
        return _replicas_in(_CPU_TILE_PORTS, switch)
    return 1 if switch.ports >= _PORTS_IN_A_VECTOR else _replicas_in(_KERNEL_TILE_PORTS, switch)


def default_replicas(switch: Switch, table: Table, hardware: Hardware, automatic: bool) -> int:
    """The replicas that suit the devices, for a run that stops by itself or one that does not."""
    devices = len(hardware.devices)
    if hardware.is_cpu and automatic:
        has_kernels = inspected(with_buffers(switch, devices), table).obstacles
        return max(devices, 2) * (_replicas_in(_AUTOMATIC_CPU_PORTS, switch) if has_kernels else 1)
    if hardware.is_cpu:
        return max(_replicas_in(_CPU_TILE_PORTS, switch) * max(devices, 2), 8)
    ports = _AUTOMATIC_ACCELERATOR_PORTS if automatic else _FIXED_ACCELERATOR_PORTS
    # Most of the memory is left for buffers to grow into.
    affordable = replicas_that_fit(with_buffers(switch, None), table, hardware) // 16
    return max(min(ports // switch.ports * devices, affordable), devices)


def points_at_once(switch: Switch, table: Table, replicas: int, hardware: Hardware) -> int:
    """How many points of a sweep share the devices: a power of two."""
    if hardware.is_cpu or switch.fabric.speedup % 1:  # whose phases would differ between points
        return 1
    if _runs_alone(switch, table):
        return 1
    to_fill = _ACCELERATOR_PORTS * len(hardware.devices) // (replicas * switch.ports)
    affordable = replicas_that_fit(switch, table, hardware) // (16 * replicas)
    return 2 ** int(math.log2(max(min(to_fill, affordable, MOST_POINTS), 1)))


def shortage(switch: Switch, table: Table, replicas: int, hardware: Hardware) -> str:
    """Why this many replicas cannot fit however they are run, if so."""
    if replicas <= (fit := replicas_that_fit(switch, table, hardware)):
        return ""
    return (
        f"{replicas} switches of {switch.ports} ports need over "
        f"{replicas * _least_bytes(switch, table) / 2**30:.1f} GiB of memory; "
        f"at most {fit} fit here"
    )


class BatchSize(NamedTuple):
    """How many switches of one program run together."""

    replicas: int
    points: int  # that run at once
    if_long: int  # the replicas of a run that turns out long, if that has fewer
    obstacles: tuple[str, ...]  # to one kernel, where that matters
    peak: float = 0  # the packets at one input that any of the points is foreseen to reach


def batch_size(
    switch: Switch,
    traffic: Traffic,
    replicas: int | None,
    hardware: Hardware,
    automatic: bool,
    peak: float = 0,
) -> BatchSize:
    """The batch for a switch's points. It refuses what cannot run or fit."""
    table = switch.tabulate(traffic)
    may_widen = replicas is None and automatic and hardware.is_cpu
    replicas = replicas or default_replicas(switch, table, hardware, automatic)
    if shortage(with_buffers(switch, replicas, peak), table, replicas, hardware):
        peak = 0  # it may not be reached
    switch = with_buffers(switch, replicas, peak)
    if lack := shortage(switch, table, replicas, hardware):
        raise InputError(f"replicas: {lack}")
    obstacles = inspected(switch, table).obstacles if hardware.is_cpu else ()
    if_long = 0
    if may_widen and not obstacles and (tile := _cpu_tile(switch, table)) >= LANES:
        wide = tile * len(hardware.devices)
        if_long = 0 if shortage(switch, table, wide, hardware) else wide
    return BatchSize(
        replicas, points_at_once(switch, table, replicas, hardware), if_long, obstacles, peak
    )


def most_segments(switch: Switch, table: Table, replicas: int) -> int:
    """How many short blocks share a call. That spares round trips, while reports stay small."""
    most = min(max(_REPORTS_PER_CHUNK // replicas, 4), 32)
    return max(min(most, _REPORT_WORDS_PER_CHUNK // (replicas * report_words(switch, table))), 1)


def padded_replicas(replicas: int, switch: Switch, table: Table, hardware: Hardware) -> int:
    """The replicas, rounded up to equal tiles on every device. The extra ones are ignored."""
    per_device = math.ceil(replicas / len(hardware.devices))
    tiles = math.ceil(per_device / _cpu_tile(switch, table)) if hardware.is_cpu else 1
    return len(hardware.devices) * tiles * math.ceil(per_device / tiles)


def tile(
    switch: Switch, table: Table, padded: int, points: int, hardware: Hardware, most: int
) -> int:
    """The replicas that a device runs in lockstep."""
    if _runs_alone(switch, table):
        return 1
    per_device = padded // len(hardware.devices)
    # A tile's arrays are indexed as one, by 32-bit integers.
    entries = max(inspected(switch, table).largest_array, report_words(switch, table))
    most = min(most, (2**31 - 1) // (points * entries))
    if hardware.is_cpu:
        most = min(most, _cpu_tile(switch, table))
    return next(
        size for size in range(max(min(most, per_device), 1), 0, -1) if per_device % size == 0
    )


def addressable(switch: Switch, table: Table, points: int) -> bool:
    """Whether 32-bit indices reach all of one replica's arrays, for so many points."""
    return points * inspected(switch, table).largest_array < 2**31
