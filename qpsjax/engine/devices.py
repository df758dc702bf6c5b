"""Which devices a run uses, how much memory they have, and arrays to and from them."""

import collections
import contextlib
import functools
import os
import zlib
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh

from qpsjax import forks
from qpsjax.cluster import peers, shares
from qpsjax.engine.programs import REPLICA_AXIS
from qpsjax.errors import InputError, is_out_of_memory
from qpsjax.lowering.options import Strategy

Made = TypeVar("Made")


class Hardware(NamedTuple):
    """The devices of a run."""

    devices: tuple[jax.Device, ...]  # by process
    bytes_per_device: int
    is_cpu: bool = False  # if not, a run is laid out for an accelerator, which a CPU can run too

    @property
    def name(self) -> str:
        """Their kind and number, for a row."""
        return f"{self.devices[0].device_kind} x{len(self.devices)}"

    @property
    def mesh(self) -> Mesh:
        """This process's devices. Replicas never meet, so no program spans several processes."""
        own = [device for device in self.devices if device.process_index == peers.index()]
        return Mesh(np.array(own), (REPLICA_AXIS,))

    @property
    def strategy(self) -> Strategy:
        """The strategy by which programs are compiled for them."""
        if self.is_cpu:
            return Strategy.ONE_KERNEL
        return Strategy.PORTABLE if self.devices[0].platform == "cpu" else Strategy.ACCELERATOR

    @property
    def memory(self) -> int:
        """The bytes that they have in all."""
        return self.bytes_per_device * len(self.devices)


def use_all_cores(count: int | None = None) -> None:
    """Gives each core a CPU device, unless JAX has started or its user has chosen a number."""
    cores, chosen = shares.cores(), jax.config.values["jax_num_cpu_devices"] > 0
    if count is None and (chosen or "host_platform_device_count" in os.getenv("XLA_FLAGS", "")):
        return
    with contextlib.suppress(RuntimeError):  # JAX has started, and keeps the devices it has
        jax.config.update("jax_num_cpu_devices", count or cores)


def _devices_of(platform: str | None) -> list[jax.Device]:
    try:
        return jax.devices(platform)
    except RuntimeError as error:
        if platform == "cpu" and jax.config.values["jax_platforms"] != "cpu":
            jax.config.update("jax_platforms", "cpu")  # another platform kept JAX from starting
            return _devices_of(platform)
        remedy = "For a GPU install qpsjax's `cuda` extra and check the driver, or use platform cpu"
        raise InputError(
            f"platform: JAX finds no {platform or 'usable'} device here. "
            f"{'' if platform == 'cpu' else remedy + '. '}JAX says: {error}"
        ) from None


def find_hardware(platform: str | None = None, count: int | None = None) -> Hardware:
    """All devices of `platform` (JAX's best if None), or the first `count` of each process."""
    use_all_cores(count)
    forks.note_start()
    by_process = collections.defaultdict(list)
    for device in _devices_of(platform):
        by_process[device.process_index].append(device)
    if len(by_process) != peers.count():
        raise InputError("platform: every process needs a device of it, and jax.distributed")
    local = by_process[jax.process_index(platform)]
    if count is not None and count > len(local):
        raise InputError(f"devices: asked for {count}, but JAX has {len(local)} here")
    is_cpu, on_host = local[0].platform == "cpu", shares.memory() // len(local[:count])
    limit = on_host if is_cpu else (local[0].memory_stats() or {}).get("bytes_limit", on_host)
    counts, limits = zip(*peers.gathered([count, limit]), strict=True)
    devices = tuple(d for peer, most in enumerate(counts) for d in by_process[peer][:most])
    return Hardware(devices, min(limits), is_cpu)


def host_beside(hardware: Hardware) -> Hardware:
    """The CPUs of the same processes; or the same devices, if JAX was told to leave those out."""
    try:
        jax.devices("cpu")
    except RuntimeError:
        return hardware
    return hardware if hardware.is_cpu else find_hardware("cpu")


def to_every_host(array: jax.Array, wanted: tuple[slice, ...] = ()) -> np.ndarray:
    """`array[:, *wanted]`, with the rows of every process's array in their order."""
    own = np.asarray(array)[(slice(None), *wanted)]
    if peers.count() == 1:
        return own
    whole = b"".join(map(zlib.decompress, peers.gathered_bytes(zlib.compress(own.tobytes(), 1))))
    return np.frombuffer(whole, array.dtype).reshape(-1, *own.shape[1:])


class TooLarge(Exception):
    """The devices have no room for this. Nothing has changed."""


@functools.lru_cache(maxsize=256)
def needed_by(program: jax.stages.Compiled) -> int:
    """The bytes that a program takes on each device, by XLA's own plan for its buffers."""
    if (plan := program.memory_analysis()) is None:
        return 0
    sizes = plan.argument_size_in_bytes, plan.output_size_in_bytes, plan.temp_size_in_bytes
    return sum(sizes) - plan.alias_size_in_bytes


def allocating(make: Callable[[], Made | None]) -> Made:
    """What `make()` gives, once it has run; or `TooLarge` on every process, if any gets None.

    A plan that fits may still fail, as on a card that is shared. So may compiling, since XLA's
    autotuner tries kernels on real buffers.
    """
    made: Made | None = None
    try:
        made = jax.block_until_ready(make())
    except Exception as error:
        if not is_out_of_memory(error):
            raise
    if not all(peers.gathered(made is not None)) or made is None:
        raise TooLarge
    return made
