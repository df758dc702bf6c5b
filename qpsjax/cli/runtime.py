"""The process-wide settings that only the command line may make."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import jax

from qpsjax import values
from qpsjax.cli.definitions import Joining
from qpsjax.engine.devices import use_all_cores
from qpsjax.errors import InputError


def prepare(devices: int | None, joining: Joining) -> None:
    use_all_cores(devices)
    _use_compilation_cache()
    _join_processes(joining)


def _use_compilation_cache() -> None:
    """In the user's cache directory, unless JAX_COMPILATION_CACHE_DIR names another."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):  # without a cache, a run is only slower
            directory = Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache") / "qpsjax"
            directory.mkdir(parents=True, exist_ok=True)
            if os.access(directory, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(directory))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@contextlib.contextmanager
def stdout_kept_clean() -> Iterator[None]:
    """Sends to stderr what others print meanwhile: a user's scheduler, or JAX's collectives."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def _join_processes(joining: Joining) -> None:
    address, count, index = joining.coordinator, joining.processes, joining.process_id
    if (address, count, index) != (None, None, None):
        if not count or index is None or not re.fullmatch(r".+:\d{1,5}", address or ""):
            raise InputError("coordinator: give it as HOST:PORT, with processes and process_id")
        jax.distributed.initialize(
            address,
            count,
            values.whole("process_id", index, 0, count - 1),
            coordinator_bind_address=address,
            cluster_detection_method="deactivate",
        )
    elif joining.distributed:
        if not any(name in os.environ for name in ("SLURM_PROCID", "OMPI_COMM_WORLD_RANK")):
            raise InputError("distributed: no Slurm or Open MPI job here; use coordinator instead")
        jax.distributed.initialize()
