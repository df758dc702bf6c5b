"""How the processes of a job stay in step, and hear of each other's errors.

They talk through the key-value store of `jax.distributed`. Unlike a collective, it works before the
devices do and with any number of them, and a wait on it can end when a peer fails.
"""

import contextlib
import dataclasses
import json
import time
from collections.abc import Iterator
from typing import Any

import jax

from qpsjax.errors import InputError, QpsjaxError

_POLL_MILLISECONDS, _TRANSFER_MILLISECONDS = 500, 600_000


class PeerFailed(QpsjaxError):
    """The error that a process raises when another process of its job could not go on."""


@dataclasses.dataclass
class _Counters:
    """The counts that name a message in the store. They are the same on every process."""

    block: int = 0  # the `together` blocks that have begun
    exchange: int = 0  # the calls of `gathered` in the last of them
    is_in_block: bool = False

    def key(self, *parts: object) -> str:
        return "/".join(map(str, ("qpsjax", self.block, *parts)))


_counters = _Counters()


def _distributed_state() -> Any:
    """JAX's record of the job. It has no public name, so only a job of several processes asks."""
    try:
        from jax._src.distributed import global_state
    except ImportError:
        raise QpsjaxError(
            f"distributed: qpsjax cannot reach the other processes with JAX {jax.__version__}; "
            "upgrade qpsjax, or run in one process"
        ) from None
    return global_state


def count() -> int:
    """The number of processes in this job, which is 1 outside a job."""
    return _distributed_state().num_processes if jax.distributed.is_initialized() else 1


def index() -> int:
    """This process's number in the job, from 0."""
    return _distributed_state().process_id if jax.distributed.is_initialized() else 0


def is_leader() -> bool:
    """Whether this process is the one that prints, and writes what all of them know."""
    return index() == 0


def _store() -> Any:
    return _distributed_state().client


def failure() -> str | None:
    """The message of the first error that any process has had, or None."""
    try:
        return _store().key_value_try_get(_counters.key("failure"))
    except jax.errors.JaxRuntimeError:
        return None


def _wait_for(key: str) -> str:
    while True:
        try:
            return _store().blocking_key_value_get(key, _POLL_MILLISECONDS)
        except jax.errors.JaxRuntimeError as error:
            if "DEADLINE_EXCEEDED" not in str(error):
                raise
        if cause := failure():
            raise PeerFailed(cause)


def gathered(value: Any) -> list[Any]:
    """Every process's `value`, in their order: an all-gather of anything that JSON can hold."""
    if count() == 1:
        return [value]
    _counters.exchange += 1
    if not is_leader():
        _store().key_value_set(_counters.key(_counters.exchange, index()), json.dumps(value))
        return json.loads(_wait_for(_counters.key(_counters.exchange, "all")))
    others = (_wait_for(_counters.key(_counters.exchange, peer)) for peer in range(1, count()))
    joined = f"[{','.join([json.dumps(value), *others])}]"
    _store().key_value_set(_counters.key(_counters.exchange, "all"), joined)
    # All have answered, so they have read the exchange before this one.
    _store().key_value_delete(_counters.key(_counters.exchange - 1))
    return json.loads(joined)


def gathered_bytes(content: bytes) -> list[bytes]:
    """Every process's `content`, in their order: `gathered` for large data.

    Sending is the slow part, so each process sends only its own, and all fetch every part.
    """
    keys = [_counters.key(_counters.exchange + 1, "bytes", peer) for peer in range(count())]
    _store().key_value_set_bytes(keys[index()], content)
    wait_for_all()
    return [_store().blocking_key_value_get_bytes(key, _TRANSFER_MILLISECONDS) for key in keys]


def agreed(*values: float) -> list[float]:
    """Each value's maximum over all processes.

    Their clocks and signals differ, and this lets them all make the same decision.
    """
    return [max(column) for column in zip(*gathered(values), strict=True)]


def wait_for_all() -> None:
    """Returns when every process has called it: a barrier."""
    gathered(None)


def require_same(facts: dict[str, Any]) -> None:
    """Raises `InputError`, which names the first difference, unless all processes give the same."""
    first, *others = gathered(facts)
    for peer, theirs in enumerate(others, 1):
        for name in first | theirs:
            if first.get(name) != theirs.get(name):
                shown = (str(given.get(name))[:40] for given in (first, theirs))
                raise InputError(
                    f"processes 0 and {peer} differ in {name} ({', '.join(shown)}); "
                    "all must have the same settings, files and versions"
                )


@contextlib.contextmanager
def together() -> Iterator[None]:
    """A block that all processes run. An error in one raises `PeerFailed` in those that wait."""
    if count() == 1 or _counters.is_in_block:
        yield
        return
    _counters.block += 1
    _counters.exchange, _counters.is_in_block = 0, True
    try:
        yield
        wait_for_all()
    except BaseException as error:
        cause = str(error.args[0]) if isinstance(error, QpsjaxError) else repr(error)
        with contextlib.suppress(jax.errors.JaxRuntimeError):  # another process was first
            _store().key_value_set(
                _counters.key("failure"), ascii(f"process {index()}: {cause}")[1:-1]
            )
        raise
    finally:
        _counters.is_in_block = False


def announce_exit(seconds: float) -> None:
    """Tells the leader that this process is about to exit without JAX's shutdown.

    The leader waits up to `seconds` for the others, which would abort if it went first.
    """
    deadline = time.monotonic() + seconds
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        _store().key_value_set(_counters.key("gone", index()), "yes")
        while is_leader() and time.monotonic() < deadline:
            gone = len(_store().key_value_dir_get(_counters.key("gone")))
            time.sleep(_POLL_MILLISECONDS / 1000)  # also from the last announcement to that exit
            if gone == count():
                break
