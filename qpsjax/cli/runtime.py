"""The process-wide settings that only the command line may make."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import jax

from qpsjax.cli import job
from qpsjax.cli.definitions import Joining
from qpsjax.engine.devices import use_all_cores
from qpsjax.settings.declared import ExecutionSettings


@contextlib.contextmanager
def prepared(settings: ExecutionSettings, joining: Joining) -> Iterator[None]:
    """This must come before JAX starts, which a user's scheduler module may cause."""
    configure(settings.platform)
    with _stdout_kept_clean(), job.joined(joining):
        use_all_cores(settings.devices)
        yield


def configure(platform: str | None) -> None:
    if platform == "cpu":
        jax.config.update("jax_platforms", "cpu")  # leaves a GPU alone, working or not
    _use_compilation_cache()


def _use_compilation_cache() -> None:
    """In the user's cache directory, unless JAX_COMPILATION_CACHE_DIR names another."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):  # without a cache, a run is only slower
            directory = Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache") / "qpsjax"
            directory.mkdir(parents=True, exist_ok=True)
            if os.access(directory, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(directory))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@contextlib.contextmanager
def _stdout_kept_clean() -> Iterator[None]:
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
