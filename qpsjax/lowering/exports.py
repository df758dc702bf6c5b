"""Rewritten programs on disk, as `jax.export` writes them, so that a later process need not trace.

JAX's own cache then finds the compiled program by its text, and so sees any change of hardware or
of XLA's flags. An entry here is a checksum and then the program. Nothing in it is pickled.
"""

import contextlib
import hashlib
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.export import Exported
from jax.stages import Lowered

from qpsjax import source
from qpsjax.lowering import cache, keys
from qpsjax.lowering.identity import digest_of
from qpsjax.lowering.options import is_cuda

_MOST_BYTES = 2**26
_CHECKSUM_BYTES = 32
_ENTRY_NAME = re.compile("[0-9a-f]{64}")
# All but those that change while a program compiles, and those that only say where it runs.
_SETTINGS = sorted(
    name
    for name in jax.config.values
    if not cache.changes(name) and not re.search("devices|platform|collectives|preemption", name)
)
_lock = threading.Lock()


def circumstances() -> str:
    """Everything outside a program's own description on which its text may depend."""
    settings = jax.config.values
    versions = source.digest(), jax.__version__, jaxlib.__version__, np.__version__
    return repr((versions, [(name, settings[name]) for name in _SETTINGS]))


def _program_in(path: Path) -> bytes | None:
    """None unless this module wrote the file, under this name, and it is still whole."""
    content = path.read_bytes()
    checksum, program = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return program if checksum == hashlib.sha256(path.name.encode() + program).digest() else None


def _read(path: Path) -> Exported | None:
    """The entry, unless it is missing or damaged."""
    try:
        if (program := _program_in(path)) is None:
            return None
        os.utime(path)  # so that it is dropped last
        return jax.export.deserialize(bytearray(program))
    except Exception:
        return None


def _make_room(directory: Path) -> None:
    """Deletes the entries that were used longest ago. A user may keep other files beside them."""
    paths = (path for path in directory.iterdir() if _ENTRY_NAME.fullmatch(path.name))
    total = 0
    for status, path in sorted(((p.stat(), p) for p in paths), key=lambda e: -e[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES and _program_in(path) is not None:
            path.unlink()


def _write(path: Path, program: bytes) -> None:
    with contextlib.suppress(OSError):  # without the entry, the next run is only slower
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(hashlib.sha256(path.name.encode() + program).digest() + program)
        os.replace(draft.name, path)
        _make_room(path.parent)


def _as_words(arrays: Any) -> list[jax.Array]:
    return list(map(keys.as_numbers, jax.tree.leaves(arrays)))


def _from_words(words: list[jax.Array], like: Any) -> Any:
    types, tree = jax.tree.flatten(like)
    pairs = zip(words, types, strict=True)
    return jax.tree.unflatten(tree, [keys.from_numbers(*pair) for pair in pairs])


def _exported(function: Callable[..., Any], arguments: Any, result: Any, platform: str) -> Exported:
    """The function on plain lists of arrays, which can be stored without any class."""

    def on_words(*words: jax.Array) -> list[jax.Array]:
        made = function(*_from_words(list(words), arguments))
        if len({jax.tree.structure(made), jax.tree.structure(result)}) > 1:
            raise ValueError("its result could not be put together again")
        return _as_words(made)

    # JAX calls every maker's card "gpu", and an export must name the maker.
    target = platform
    if platform == "gpu":
        target = "cuda" if is_cuda(platform) else jax.export.default_export_platform()
    words = jax.eval_shape(_as_words, arguments)
    return jax.export.export(jax.jit(on_words), platforms=[target])(*words)


@contextlib.contextmanager
def _without_loading_lapack() -> Iterator[None]:
    """A block in which JAX calls an export without first importing SciPy's slow `linalg`.

    It has no setting for this. If its private name changes, a run only starts a little later.
    """
    home, name = sys.modules[Exported.__module__], "_ensure_backends_initialized"
    with _lock:
        usual = getattr(home, name, None)
        setattr(home, name, lambda *_: None)
        try:
            yield
        finally:
            setattr(home, name, usual)


def lowered(
    lower: Callable[[Callable[..., Any]], Lowered],
    function: Callable[..., Any],
    description: str,
    arguments: Any,
    result: Any,
    platform: str,
) -> Lowered:
    """`lower(function)`, by way of the disk's copy of the function, which is made if need be.

    `description` must differ for any two functions that may compute different things. `arguments`
    are as shapes and types, and `result` has the result's structure and types.
    """
    if not (directory := cache.directory()) or "://" in directory:
        return lower(function)
    path = Path(directory, "exported", digest_of(description, platform, circumstances()))
    # Not every operation can be exported. Any other fault will show again without the disk.
    with contextlib.suppress(Exception):
        if (exported := _read(path)) is None:
            exported = _exported(function, arguments, result, platform)
            _write(path, bytes(exported.serialize()))
        needs_lapack = b"lapack" in exported.mlir_module_serialized
        with contextlib.nullcontext() if needs_lapack else _without_loading_lapack():
            return lower(lambda *given: _from_words(exported.call(*_as_words(given)), result))
    return lower(function)
