"""Compiled programs on disk, in JAX's own cache, which finds a program by its text.

JAX's settings are changed only while a program of ours compiles.
"""

import contextlib
import os
import re
import stat
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

_MOST_BYTES = 2**28
_COMPLAINT = r"Error (reading|writing) persistent compilation cache entry for '(\w+)"


def _private_directory() -> Path | None:
    """Whoever can write an entry can run code as its reader."""
    try:
        directory = Path(
            os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache", "qpsjax", "programs"
        )
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = directory.stat()
    except (OSError, RuntimeError):  # without a cache, a run is only slower
        return None
    is_shared = os.name == "posix" and (
        status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    )
    return None if is_shared or not os.access(directory, os.W_OK) else directory


@contextlib.contextmanager
def _configured(**settings: Any) -> Iterator[None]:
    def apply(values: dict[str, Any]) -> None:
        for name, value in values.items():
            jax.config.update(name, value)
        if "jax_compilation_cache_dir" in values:
            compilation_cache.reset_cache()

    before = {name: jax.config.values[name] for name in settings}
    apply(settings)
    try:
        yield
    finally:
        apply(before)


@contextlib.contextmanager
def _replacing_damage(directory: Path, is_ours: bool) -> Iterator[None]:
    """JAX would warn of a damaged entry in every run, and never replace it."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def remove_or_show(message: Warning | str, *more: Any, **named: Any) -> None:
            if not (complaint := re.match(_COMPLAINT, str(message))):
                return show(message, *more, **named)
            # It does not say which entry. And one that was half written blocks all eviction.
            doubtful = f"{complaint[2]}-*" if complaint[1] == "reading" else "jit_*" * is_ours
            for entry in directory.glob(doubtful) if doubtful else ():
                with contextlib.suppress(OSError):
                    entry.unlink()

        warnings.filterwarnings("always", _COMPLAINT)
        warnings.showwarning = remove_or_show
        yield


@contextlib.contextmanager
def _opened() -> Iterator[None]:
    config, settings = jax.config.values, {"jax_persistent_cache_min_compile_time_secs": 0}
    chosen = config["jax_compilation_cache_dir"]
    directory = config["jax_enable_compilation_cache"] and (chosen or _private_directory())
    if not directory:
        yield
        return
    own: dict[str, Any] = {} if chosen else {"jax_compilation_cache_dir": str(directory)}
    if own and config["jax_compilation_cache_max_size"] == -1:
        own["jax_compilation_cache_max_size"] = _MOST_BYTES
    with _configured(**settings, **own), _replacing_damage(Path(directory), is_ours=not chosen):
        yield


_lock, _stack, _users = threading.Lock(), contextlib.ExitStack(), 0


@contextlib.contextmanager
def in_use() -> Iterator[None]:
    """The settings are the process's: the first thread in makes them, and the last undoes them."""
    global _users
    with _lock:
        if not _users:
            _stack.enter_context(_opened())
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _stack.close()
