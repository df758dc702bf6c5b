"""The process-wide settings that only the command line may make."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

from qpsjax import values
from qpsjax.errors import InputError

JOINING_FLAGS = ("distributed", "coordinator", "processes", "process_id")


def use_compilation_cache() -> None:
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


def join_processes(
    distributed: bool = False,
    coordinator: Any = None,
    processes: Any = None,
    process_id: Any = None,
) -> None:
    by_hand = [value is not None for value in (coordinator, processes, process_id)]
    if any(by_hand):
        if not all(by_hand) or not re.fullmatch(r".+:\d{1,5}", coordinator):
            raise InputError("coordinator: give it as HOST:PORT, with processes and process_id")
        count = values.whole("processes", processes, 1, 2**16)
        jax.distributed.initialize(
            coordinator,
            count,
            values.whole("process_id", process_id, 0, count - 1),
            coordinator_bind_address=coordinator,
            cluster_detection_method="deactivate",
        )
    elif distributed:
        if not any(name in os.environ for name in ("SLURM_PROCID", "OMPI_COMM_WORLD_RANK")):
            raise InputError("distributed: no Slurm or Open MPI job here; use coordinator instead")
        jax.distributed.initialize()
