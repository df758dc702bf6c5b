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

# A process that is compiling, or inside a collective, has this long to notice a failure itself.
_GRACE_SECONDS = 4
_HEARTBEAT_SECONDS = 30
_DEFAULT_MEMORY_FRACTION = 0.75  # of a card, which JAX would give to each process as it starts
# The second is deprecated, and JAX refuses to start if both are set.
_MEMORY_FRACTION_NAMES = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")
_leaving = threading.Lock()


def _arguments(joining: Joining) -> dict[str, Any] | None:
    address, count, index = joining.coordinator, joining.processes, joining.process_id
    if (count, index) == (None, None) and joining.distributed:
        return launchers.detected(address)
    return (
        None if (address, count, index) == (None,) * 3 else launchers.by_hand(address, count, index)
    )


def _connect(arguments: dict[str, Any]) -> None:
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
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


def _leave(error: BaseException) -> NoReturn:
    """Skips JAX's shutdown, which would wait for processes that may never come, and then abort."""
    with _leaving:
        code = failures.report(error)
        sys.stderr.flush()
        peers.say_goodbye(2 * _GRACE_SECONDS)
        os._exit(code)


def _watch(finished: threading.Event) -> None:
    while not finished.wait(0.5):
        if (cause := peers.failure()) and not finished.wait(_GRACE_SECONDS):
            _leave(peers.PeerFailed(cause))


@contextlib.contextmanager
def joined(joining: Joining) -> Iterator[None]:
    if (arguments := _arguments(joining)) is None:
        yield
        return
    _connect(arguments)
    finished = threading.Event()
    watcher = threading.Thread(target=_watch, args=(finished,), daemon=True)
    try:
        with peers.together():
            watcher.start()
            _choose_gpus()
            yield
    except BaseException as error:
        _leave(error)
    finished.set()
    watcher.join()
