"""The process-wide settings that only the command line may make."""

import contextlib
import os
import sys
from collections.abc import Iterator

import jax

from qpsjax.cli import job
from qpsjax.cli.definitions import Joining
from qpsjax.engine.devices import use_all_cores
from qpsjax.settings.declared import ExecutionSettings


@contextlib.contextmanager
def prepared(settings: ExecutionSettings, joining: Joining) -> Iterator[None]:
    """A block in which this process has its platform, its job and a JAX device for each core.

    Enter it before JAX starts, which importing a user's scheduler may cause.
    """
    configure(settings.platform)
    with _stdout_kept_clean(), job.joined(joining):
        use_all_cores(settings.devices)
        yield


def configure(platform: str | None) -> None:
    """Keeps JAX to the CPU, if that is the platform asked for."""
    if platform == "cpu":
        jax.config.update("jax_platforms", "cpu")  # leaves a GPU alone, working or not


@contextlib.contextmanager
def _stdout_kept_clean() -> Iterator[None]:
    """Sends to stderr what others print meanwhile, such as a user's scheduler."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)
