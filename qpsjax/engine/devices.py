"""Which devices a run uses, how much memory they have, and how processes stay in step."""

import collections
import contextlib
import os
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import psutil
from jax.experimental import multihost_utils
from jax.sharding import Mesh

from qpsjax.engine.programs import REPLICA_AXIS
from qpsjax.errors import InputError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Hardware(NamedTuple):
    devices: tuple[Any, ...]
    bytes_per_device: int

    @property
    def is_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def name(self) -> str:
        return f"{self.devices[0].device_kind} x{len(self.devices)}"

    @property
    def mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), (REPLICA_AXIS,))


def use_all_cores(count: int | None = None) -> None:
    """Gives each core a CPU device, unless JAX has started or its user has chosen a number."""
    chosen = jax.config.values["jax_num_cpu_devices"] > 0
    if count is None and (chosen or "host_platform_device_count" in os.getenv("XLA_FLAGS", "")):
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(RuntimeError):  # JAX has started, and keeps the devices it has
        jax.config.update("jax_num_cpu_devices", count or cores or 1)


def _host_memory() -> int:
    sizes = [psutil.virtual_memory().available]
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return min(sizes)


def find_hardware(platform: str | None = None, count: int | None = None) -> Hardware:
    """All devices of `platform` (JAX's best if None), or the first `count` of each process."""
    use_all_cores(count)
    try:
        found = jax.devices(platform)
    except RuntimeError:
        raise InputError(
            f"platform: JAX finds no {platform or 'usable'} device here. For a GPU install "
            "qpsjax's `cuda` extra and check the driver; otherwise use platform cpu"
        ) from None
    by_process = collections.defaultdict(list)
    for device in found:
        by_process[device.process_index].append(device)
    local = by_process[jax.process_index()]
    if count is not None and count > len(local):
        raise InputError(f"devices: asked for {count}, but JAX has {len(local)} here")
    limit = (local[0].memory_stats() or {}).get("bytes_limit") if found[0].platform != "cpu" else 0
    mebibytes = (limit or _host_memory() // len(local[:count])) >> 20
    devices = tuple(device for group in by_process.values() for device in group[:count])
    return Hardware(devices, int(-agreed(-mebibytes)[0]) << 20)


def is_leader() -> bool:
    """Whether this process is the one that writes and prints."""
    return jax.process_count() == 1 or jax.process_index() == 0


def agreed(*values: float) -> list[float]:
    """Each value's maximum over processes: their clocks and signals differ, decisions must not."""
    if jax.process_count() == 1:
        return list(values)
    return multihost_utils.process_allgather(np.array(values, np.float32)).max(axis=0).tolist()


def to_host(arrays: Any) -> Any:
    """A pytree of arrays, all fetched in one wait."""
    if jax.process_count() == 1:
        return jax.device_get(arrays)
    return multihost_utils.process_allgather(arrays, tiled=True)


def to_devices(array: np.ndarray, sharding: jax.sharding.Sharding) -> jax.Array:
    return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])
