"""This process's share of its host. Every process must ask at the same time."""

import math
import os
import socket
import subprocess
from typing import Any, NamedTuple

import psutil

from qpsjax.cluster import cgroups, peers


def _rank_among_sharers(resource: Any = None) -> tuple[int, int]:
    """This process's rank among those on its host that have the same resource, and their count."""
    every = peers.gathered([socket.gethostname(), resource])
    own = every[peers.index()]
    return every[: peers.index()].count(own), every.count(own)


def cores() -> int:
    """The number of cores that this process should keep busy."""
    has_affinity = hasattr(os, "sched_getaffinity")
    allowed = sorted(os.sched_getaffinity(0) if has_affinity else range(os.cpu_count() or 1))
    _, sharers = _rank_among_sharers(allowed)
    return max(math.ceil(min(len(allowed), cgroups.cpu_limit())) // sharers, 1)


def memory() -> int:
    """The bytes of the host's memory that this process may still take."""
    _, sharers = _rank_among_sharers()
    limit = cgroups.memory_limit() / sharers - psutil.Process().memory_info().rss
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
