"""Opening a file, and saying where in it a fault lies."""

import contextlib
import gzip
import os
import zlib
from collections.abc import Iterator

from qpsjax.errors import InputError

MAX_FILE_BYTES = 256 << 20
_GZIP_MAGIC = b"\x1f\x8b"

_LONGEST_QUOTATION = 40


def read_bytes(path: str | os.PathLike) -> bytes:
    if os.path.isdir(path):
        raise InputError("is a directory; name a file in it")
    try:
        with open(path, "rb") as file:
            stream = gzip.open(file) if file.peek(2).startswith(_GZIP_MAGIC) else file  # noqa: SIM115
            content = stream.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError("no such file; check the path") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("is a damaged gzip file; fetch or compress it again") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"too large: over {MAX_FILE_BYTES >> 20} MiB; sum it by pair first")
    return content


@contextlib.contextmanager
def naming(path: str | os.PathLike) -> Iterator[None]:
    """Puts a file's name, or other words, before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        error.args = (f"{os.fsdecode(path)}: {error}",) if path else error.args
        raise


def place(line: int, cell_index: int) -> str:
    return f"line {line}, column {cell_index + 1}"


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= _LONGEST_QUOTATION else cell[:_LONGEST_QUOTATION] + "...")
