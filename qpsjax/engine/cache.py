"""Compiled programs on disk, found by name.

JAX's own cache finds a program by its text, and tracing that takes longer than a default point
runs. A built-in scheduler's program follows from its name and this package's source.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import Mesh

_PACKAGE = Path(__file__).parent.parent


@functools.cache
def source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(_PACKAGE.glob("**/*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()


@functools.cache
def _source_and_machine() -> str:
    versions = f"{source_digest()} {jax.__version__} {jaxlib.__version__} {platform.node()}"
    digest = hashlib.sha256(versions.encode())
    with contextlib.suppress(OSError), open("/proc/cpuinfo", "rb") as lines:
        digest.update(next((line for line in lines if line.startswith((b"flags", b"Feat"))), b""))
    return digest.hexdigest()


def _path(name: str, mesh: Mesh) -> Path | None:
    config = jax.config.values
    directory = config["jax_enable_compilation_cache"] and config["jax_compilation_cache_dir"]
    if not (name and directory and os.path.isdir(directory) and jax.process_count() == 1):
        return None
    devices = [(one.id, one.device_kind, one.client.platform_version) for one in mesh.devices.flat]
    key = (name, devices, _source_and_machine(), os.getenv("XLA_FLAGS"), config["jax_enable_x64"])
    return Path(directory, f"qpsjax-{hashlib.sha256(repr(key).encode()).hexdigest()}")


@contextlib.contextmanager
def _without_jaxs_cache() -> Iterator[None]:
    """A program that was loaded from there can be stored again, but then fails when it runs."""
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    try:
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", True)
        compilation_cache.reset_cache()


def _through_jaxs_cache(compile: Callable[[], Any]) -> Any:
    """JAX would warn of a damaged entry in every run, and never replace it."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Error reading persistent compilation cache entry")
            return compile()
    except UserWarning as warning:
        if not (program := re.search(r"cache entry for '(\w+)", str(warning))):
            raise
    for entry in Path(jax.config.values["jax_compilation_cache_dir"]).glob(f"{program[1]}-*"):
        with contextlib.suppress(OSError):
            entry.unlink()
    return compile()


def cached(name: str, mesh: Mesh, compile: Callable[[], Any]) -> Any:
    """`compile()`, kept beside JAX's cache if that is on and the program has a `name`."""
    if (path := _path(name, mesh)) is None:
        return _through_jaxs_cache(compile)
    with contextlib.suppress(Exception):  # an entry that is missing or damaged is made anew
        code, takes, gives = pickle.loads(path.read_bytes())
        devices = list(mesh.devices.flat)
        return serialize_executable.deserialize_and_load(
            code, takes, gives, backend=devices[0].client, execution_devices=devices
        )
    with _without_jaxs_cache():
        program = compile()
    with contextlib.suppress(Exception):  # without an entry, the next start is only slower
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(pickle.dumps(serialize_executable.serialize(program)))
        draft.replace(path)
    return program
