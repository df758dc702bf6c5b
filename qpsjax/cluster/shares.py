"""This process's share of its host. Every process must ask at the same time."""

import math
import os
import socket
import subprocess
from typing import Any, NamedTuple

import psutil

from qpsjax.cluster import cgroups, peers


def _place_among_sharers(resource: Any = None) -> tuple[int, int]:
    """Of the processes on this host that have the same resource: which this is, of how many."""
    every = peers.gathered([socket.gethostname(), resource])
    own = every[peers.index()]
    return every[: peers.index()].count(own), every.count(own)


def cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    allowed = sorted(os.sched_getaffinity(0) if has_affinity else range(os.cpu_count() or 1))
    _, sharers = _place_among_sharers(allowed)
    return max(math.ceil(min(len(allowed), cgroups.cpu_limit())) // sharers, 1)


def memory() -> int:
    _, sharers = _place_among_sharers()
    limit = cgroups.memory_limit() / sharers - psutil.Process().memory_info().rss
    return max(int(min(psutil.virtual_memory().available / sharers, limit)), 0)


def _cards() -> list[str]:
    """With their UUIDs, since Slurm may show each task another card under the same number."""
    try:
        listing = subprocess.check_output(["nvidia-smi", "-L"], text=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return []
    return [line for line in listing.splitlines() if line.startswith("GPU")]


class Cards(NamedTuple):
    numbers: list[int] | None  # None for all that this process sees
    sharers: int = 1  # of each, this process included


def gpus() -> Cards:
    """Processes that see the same cards deal them out."""
    visible, cards = os.getenv("CUDA_VISIBLE_DEVICES"), _cards()
    count = len(visible.split(",")) if visible else len(cards)
    place, sharers = _place_among_sharers([visible, cards])
    if sharers == 1 or not count:
        return Cards(None)
    if sharers <= count:
        return Cards(list(range(place, count, sharers)))
    return Cards([place % count], len(range(place % count, sharers, count)))
