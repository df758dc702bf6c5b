"""Joins the other processes of a job, and ends them all when one fails."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any, NoReturn

import jax

from qpsjax.cli import failures
from qpsjax.cli.definitions import Joining
from qpsjax.cluster import launchers, peers, shares

# A process that is compiling has this long to notice a failure itself.
_GRACE_SECONDS = 4
_HEARTBEAT_SECONDS = 30
_DEFAULT_MEMORY_FRACTION = 0.75  # of a card, which JAX would give to each process as it starts
# The second is deprecated, and JAX refuses to start if both are set.
_MEMORY_FRACTION_NAMES = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")
_exit_lock = threading.Lock()


def _arguments(joining: Joining) -> dict[str, Any] | None:
    """The arguments of `jax.distributed.initialize`, or None if the flags ask for no job."""
    address, count, index = joining.coordinator, joining.processes, joining.process_id
    if (count, index) == (None, None) and joining.distributed:
        return launchers.detected_arguments(address)
    if (address, count, index) == (None, None, None):
        return None
    return launchers.explicit_arguments(address, count, index)


def _connect(arguments: dict[str, Any]) -> None:
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    # No program here has a collective, and Gloo would open a port for them.
    jax.config.update("jax_cpu_collectives_implementation", None)
    # Python's own handler cannot run during this wait.
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        jax.distributed.initialize(**arguments, heartbeat_timeout_seconds=_HEARTBEAT_SECONDS)
    finally:
        signal.signal(signal.SIGINT, handler)


def _choose_gpus() -> None:
    """Takes this process's share of the cards and of their memory, unless the user has chosen."""
    share = shares.gpus()
    if os.getenv("JAX_LOCAL_DEVICE_IDS"):
        return
    # This also undoes JAX's choice under a launcher, which is one card for each process.
    visible = ",".join(map(str, share.numbers)) if share.numbers else "all"
    jax.config.update("jax_cuda_visible_devices", visible)
    if share.processes_per_card > 1 and not any(map(os.getenv, _MEMORY_FRACTION_NAMES)):
        fraction = _DEFAULT_MEMORY_FRACTION / share.processes_per_card
        os.environ[_MEMORY_FRACTION_NAMES[0]] = f"{fraction:.3f}"


def _exit_at_once(error: BaseException) -> NoReturn:
    """Reports the error, and exits without JAX's shutdown, which would wait for all and abort."""
    with _exit_lock:
        code = failures.report(error)
        sys.stderr.flush()
        peers.announce_exit(2 * _GRACE_SECONDS)
        os._exit(code)


def _watch_for_failures(finished: threading.Event) -> None:
    while not finished.wait(0.5):
        if (cause := peers.failure()) and not finished.wait(_GRACE_SECONDS):
            _exit_at_once(peers.PeerFailed(cause))


@contextlib.contextmanager
def joined(joining: Joining) -> Iterator[None]:
    """A block in which this process is part of the job that the flags name, if they name one."""
    if (arguments := _arguments(joining)) is None:
        yield
        return
    _connect(arguments)
    finished = threading.Event()
    watcher = threading.Thread(target=_watch_for_failures, args=(finished,), daemon=True)
    try:
        with peers.together():
            watcher.start()
            _choose_gpus()
            yield
    except BaseException as error:
        _exit_at_once(error)
    finished.set()
    watcher.join()
