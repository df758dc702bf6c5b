"""Compiled programs on disk, in JAX's own cache, which finds a program by its text.

JAX's settings are changed only while a program of ours compiles.
"""

import contextlib
import copy
import os
import re
import stat
import threading
import types
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

_MOST_BYTES = 2**28
_PROGRAMS = "jit_qpsjax_"  # how JAX's names for ours begin
_JAXS_WARNING = rf"Error (reading|writing) persistent compilation cache entry for '({_PROGRAMS}\w+)"


def _make_private(directory: Path) -> bool:
    """Makes the directory, and says if only this user can write there: an entry is code to run."""
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = directory.stat()
    is_shared = os.name == "posix" and (
        status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    )
    return not is_shared and os.access(directory, os.W_OK)


def _for_this_process(directory: str) -> str:
    """Each process of a job has a directory of its own, so that no two write one file."""
    index = jax.process_index()
    return os.path.join(directory, f"process-{index}") if index else directory


def _default_directory() -> str | None:
    try:
        top = Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache", "qpsjax", "programs")
        directory = _for_this_process(str(top))
        return directory if _make_private(top) and _make_private(Path(directory)) else None
    except (OSError, RuntimeError):  # without a cache, a run is only slower
        return None


@contextlib.contextmanager
def _configured(**settings: Any) -> Iterator[None]:
    """Changes JAX's settings for the length of a block."""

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
def _removing_damaged_entries(directory: Path, is_ours: bool) -> Iterator[None]:
    """Deletes an entry that JAX cannot use. It would warn in every run, and never replace it."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def remove_or_show(message: Warning | str, *more: Any, **named: Any) -> None:
            if not (failure := re.match(_JAXS_WARNING, str(message))):
                return show(message, *more, **named)
            # It does not say which entry. And one that was half written blocks all eviction.
            action, program = failure.groups()
            if action == "reading" or is_ours:
                stem = program if action == "reading" else f"{_PROGRAMS}*"
                for entry in directory.glob(f"{stem}-{'[0-9a-f]' * 64}-*"):
                    with contextlib.suppress(OSError):
                        entry.unlink()

        warnings.filterwarnings("always", _JAXS_WARNING)
        warnings.showwarning = remove_or_show
        yield


def _write_from_every_process(stack: contextlib.ExitStack) -> None:
    """Tells JAX's compiler that this is process 0, the only one whose programs it would store.

    The others cannot count on that one's entries: they may be on another host's disk, and on CPUs
    each process has other keys. JAX has no setting for this. If its private names change, the
    others only compile again.
    """
    try:
        from jax._src import compiler

        distributed = compiler.distributed
        as_process_0 = copy.copy(distributed.global_state)
        as_process_0.process_id = 0
    except (ImportError, AttributeError):
        return
    stack.callback(vars(compiler).update, distributed=distributed)
    vars(compiler).update(distributed=types.SimpleNamespace(global_state=as_process_0))


def changes(setting: str) -> bool:
    """Whether one of JAX's settings may be another while the cache is in use."""
    return "cache" in setting or setting == "jax_share_binary_between_hosts"


def _directory() -> str | None:
    config = jax.config.values
    if not config["jax_enable_compilation_cache"]:
        return None
    chosen = config["jax_compilation_cache_dir"]
    return _for_this_process(chosen) if chosen else _default_directory()


def _open(stack: contextlib.ExitStack) -> None:
    """Points JAX at the cache, until the stack closes."""
    config = jax.config.values
    chosen = config["jax_compilation_cache_dir"]
    if not (directory := _directory()):
        return
    settings: dict[str, Any] = {"jax_persistent_cache_min_compile_time_secs": 0}
    if directory != chosen:
        settings["jax_compilation_cache_dir"] = directory
    if not chosen and config["jax_compilation_cache_max_size"] == -1:
        settings["jax_compilation_cache_max_size"] = _MOST_BYTES
    if config.get("jax_share_binary_between_hosts"):
        # The others would wait for a program that process 0 finds in its cache and never sends.
        settings["jax_share_binary_between_hosts"] = False
    stack.enter_context(_configured(**settings))
    stack.enter_context(_removing_damaged_entries(Path(directory), is_ours=not chosen))
    if jax.process_count() > 1:
        _write_from_every_process(stack)


_lock, _stack, _threads_inside = threading.Lock(), contextlib.ExitStack(), 0


def directory() -> str | None:
    """This process's directory of the cache, if it has one."""
    with _lock:
        if not _threads_inside:
            return _directory()
        config = jax.config.values  # which already point to it
        return (
            config["jax_compilation_cache_dir"] if config["jax_enable_compilation_cache"] else None
        )


@contextlib.contextmanager
def in_use() -> Iterator[None]:
    """A block in which JAX reads and writes the cache. Several threads may be in it at once.

    JAX's settings are the whole process's, so the first thread in makes them, and the last one
    out undoes them.
    """
    global _threads_inside
    with _lock:
        if not _threads_inside:
            _open(_stack)
        _threads_inside += 1
    try:
        yield
    finally:
        with _lock:
            _threads_inside -= 1
            if not _threads_inside:
                _stack.close()
