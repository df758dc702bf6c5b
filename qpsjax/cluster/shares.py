"""This process's share of its host's cores, memory and GPUs.

The processes of a job work it out together, so all of them must ask at the same time.
"""

import contextlib
import math
import os
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from qpsjax.cluster import peers

_CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUP_MOUNT = Path("/sys/fs/cgroup")


def _cgroups(controller: str) -> Iterator[Path]:
    """The directories of this process's Linux control group, version 1 or 2, and of all above it.

    Slurm limits the job's group, and runs a task some levels below that.
    """
    with contextlib.suppress(OSError):
        for line in _CGROUP_MEMBERSHIP.read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root, path = _CGROUP_MOUNT / (controllers and controller), Path(own.lstrip("/"))
                yield from (root / group for group in (path, *path.parents))


def _limits_in(group: Path, *names: str) -> list[int] | None:
    """The numbers in these files, or None if one is missing or says that there is no limit."""
    try:
        found = [int(word) for name in names for word in (group / name).read_text().split()]
    except (OSError, ValueError):
        return None
    return found if found and min(found) > 0 else None


def _cgroup_bytes() -> float:
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    found = (_limits_in(group, name) for group in _cgroups("memory") for name in names)
    return min((limit for (limit,) in filter(None, found)), default=math.inf)


def _cgroup_cores() -> float:
    found = (
        _limits_in(group, "cpu.max") or _limits_in(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for group in _cgroups("cpu")
    )
    return min((quota / period for quota, period in filter(None, found)), default=math.inf)


def _rank_among_sharers(resource: Any = None) -> tuple[int, int]:
    """This process's rank among those on its host that have the same resource, and their count."""
    by_process = peers.gathered([socket.gethostname(), resource])
    own = by_process[peers.index()]
    return by_process[: peers.index()].count(own), by_process.count(own)


def cores() -> int:
    """The number of cores that this process should keep busy."""
    has_affinity = hasattr(os, "sched_getaffinity")
    allowed = sorted(os.sched_getaffinity(0) if has_affinity else range(os.cpu_count() or 1))
    _, sharers = _rank_among_sharers(allowed)
    return max(math.ceil(min(len(allowed), _cgroup_cores())) // sharers, 1)


def memory() -> int:
    """The bytes of the host's memory that this process may still take."""
    _, sharers = _rank_among_sharers()
    limit = _cgroup_bytes() / sharers - psutil.Process().memory_info().rss
    return max(int(min(psutil.virtual_memory().available / sharers, limit)), 0)


def _cards() -> list[str]:
    """The host's GPUs, with their UUIDs: Slurm may show each task another one as number 0."""
    try:
        listing = subprocess.check_output(["nvidia-smi", "-L"], text=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return []
    return [line for line in listing.splitlines() if line.startswith("GPU")]


class GpuShare(NamedTuple):
    """The GPUs that one process should use."""

    numbers: list[int] | None  # None for all that this process sees
    processes_per_card: int = 1  # this one included


def gpus() -> GpuShare:
    """This process's share of the GPUs. Processes that see the same cards deal them out in turn."""
    visible, cards = os.getenv("CUDA_VISIBLE_DEVICES"), _cards()
    count = len(cards) if visible is None else len([*filter(None, visible.split(","))])
    rank, sharers = _rank_among_sharers([visible, cards])
    if sharers == 1 or not count:
        return GpuShare(None)
    if sharers <= count:
        return GpuShare(list(range(rank, count, sharers)))
    return GpuShare([rank % count], len(range(rank % count, sharers, count)))
