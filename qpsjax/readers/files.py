"""Opening a file, and saying where in it a fault lies."""

import contextlib
import os
from collections.abc import Iterator

from qpsjax import limits
from qpsjax.errors import InputError

# Room for the largest matrix at full precision in UTF-16.
MAX_FILE_BYTES = 64 * limits.MAX_PORTS**2

_LONGEST_QUOTATION = 40


def read_bytes(path: str | os.PathLike) -> bytes:
    if os.path.isdir(path):
        raise InputError("is a directory; name a file in it")
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError("no such file; check the path") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(
            f"too large: over {MAX_FILE_BYTES >> 20} MiB, "
            f"more than the limit of {limits.MAX_PORTS} ports needs"
        )
    return content


@contextlib.contextmanager
def naming_file(path: str | os.PathLike) -> Iterator[None]:
    """Puts the file's name before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{os.fsdecode(path)}: {error}") from None


def place(line: int, cell_index: int) -> str:
    return f"line {line}, column {cell_index + 1}"


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= _LONGEST_QUOTATION else cell[:_LONGEST_QUOTATION] + "...")
