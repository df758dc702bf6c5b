"""Writing a file so that, whenever the process dies, it is either the old one or the new one."""

import contextlib
import errno
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from qpsjax.errors import QpsjaxError


class Denied(QpsjaxError):
    """The file may not be replaced, as on Windows while another program has it open."""


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file to write, which takes the place of `path` only once it is whole."""
    # One writer holds the directory's lock, so a fixed name is safe and leaves no litter.
    draft = path.with_name(f".{path.name}.part")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError as error:
        is_denied = isinstance(error, PermissionError) or error.errno == errno.EBUSY
        remedy = "close it or allow writing," if is_denied else "make room"
        raise (Denied if is_denied else QpsjaxError)(
            f"out: cannot write {path}: {error.strerror}. Finished results are intact; "
            f"{remedy} and run the same command to go on"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str | Iterable[str]) -> None:
    """Replaces a file with this text, or these parts of one."""
    with replacing(path) as file:
        for part in [text] if isinstance(text, str) else text:
            file.write(part.encode(errors="surrogateescape"))
