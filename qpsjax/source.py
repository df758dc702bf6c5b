"""This package's own source, by which its compiled programs are known."""

import functools
import hashlib
import os
from pathlib import Path


def _files() -> list[tuple[str, int, int]]:
    """Each module's path, size and time of last change."""
    paths = (
        os.path.join(folder, name)
        for folder, _, names in os.walk(os.path.dirname(__file__))
        for name in names
        if name.endswith(".py")
    )
    return sorted((path, (seen := os.stat(path)).st_size, seen.st_ctime_ns) for path in paths)


_AT_IMPORT = _files()


def is_as_imported() -> bool:
    """Whether the files still hold the code that is running. An edit or an upgrade ends that."""
    try:
        return bool(_AT_IMPORT) and _files() == _AT_IMPORT
    except OSError:  # as in the middle of an upgrade
        return False


@functools.cache
def digest() -> str:
    """A hash of all modules."""
    return hashlib.sha256(b"\0".join(Path(path).read_bytes() for path, *_ in _files())).hexdigest()
