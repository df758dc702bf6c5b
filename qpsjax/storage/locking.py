"""One writer per directory, and no lock left behind by one that was killed."""

import contextlib
import errno
import threading
from collections.abc import Iterator
from pathlib import Path

import filelock

from qpsjax.errors import InputError

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_LEASE_SECONDS = 15.0


def _acquired(directory: Path, lost: threading.Event) -> contextlib.AbstractContextManager:
    try:
        return filelock.FileLock(directory / "lock", fallback_to_soft=False).acquire(timeout=0)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
    # Some cluster file systems have no flock. A lease passes on once its holder stops renewing it.
    lease = filelock.SoftFileLease(
        directory / "lease", lease_duration=_LEASE_SECONDS, on_compromise=lambda _: lost.set()
    )
    return lease.acquire(timeout=1.5 * _LEASE_SECONDS)


@contextlib.contextmanager
def locked(directory: Path, lost: threading.Event) -> Iterator[None]:
    """`lost` is set if another run takes over, as it may while this one is suspended."""
    try:
        lock = _acquired(directory, lost)
    except filelock.Timeout:
        raise InputError(f"out: another run is using {directory}; wait, or use another") from None
    with lock:
        yield
