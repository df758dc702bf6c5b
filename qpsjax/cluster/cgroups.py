"""The limits that Linux control groups put on this process, in version 1 or 2."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """Its own group and all above it: Slurm limits the job, and runs a task some levels below."""
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root, path = _MOUNT / (controllers and controller), Path(own.lstrip("/"))
                yield from (root / group for group in (path, *path.parents))


def _numbers(group: Path, *names: str) -> list[int] | None:
    """Those in these files, unless one is missing or says that there is no limit."""
    try:
        found = [int(word) for name in names for word in (group / name).read_text().split()]
    except (OSError, ValueError):
        return None
    return found if found and min(found) > 0 else None


def memory_limit() -> float:
    """In bytes."""
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    found = (_numbers(group, name) for group in _groups("memory") for name in names)
    return min((limit for (limit,) in filter(None, found)), default=math.inf)


def cpu_limit() -> float:
    """In cores."""
    found = (
        _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for group in _groups("cpu")
    )
    return min((quota / period for quota, period in filter(None, found)), default=math.inf)
