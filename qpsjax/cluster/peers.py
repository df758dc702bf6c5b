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
    """Another process could not go on."""


@dataclasses.dataclass
class _Conversation:
    """Every process counts the same, so these name a message."""

    number: int = 0
    turn: int = 0
    is_open: bool = False

    def key(self, *parts: object) -> str:
        return "/".join(map(str, ("qpsjax", self.number, *parts)))


_now = _Conversation()


def _job() -> Any:
    """JAX has no public name for this, so only a job of several processes depends on it."""
    try:
        from jax._src.distributed import global_state
    except ImportError:
        raise QpsjaxError(
            f"distributed: qpsjax cannot reach the other processes with JAX {jax.__version__}; "
            "upgrade qpsjax, or run in one process"
        ) from None
    return global_state


def count() -> int:
    return _job().num_processes if jax.distributed.is_initialized() else 1


def index() -> int:
    return _job().process_id if jax.distributed.is_initialized() else 0


def is_leader() -> bool:
    """Whether this process is the one that prints, and writes what all of them know."""
    return index() == 0


def _client() -> Any:
    return _job().client


def failure() -> str | None:
    """The first error that any process has had."""
    try:
        return _client().key_value_try_get(_now.key("failure"))
    except jax.errors.JaxRuntimeError:
        return None


def _wait_for(key: str) -> str:
    while True:
        try:
            return _client().blocking_key_value_get(key, _POLL_MILLISECONDS)
        except jax.errors.JaxRuntimeError as error:
            if "DEADLINE_EXCEEDED" not in str(error):
                raise
        if cause := failure():
            raise PeerFailed(cause)


def gathered(value: Any) -> list[Any]:
    """Every process's `value`, which JSON must be able to hold, in their order."""
    if count() == 1:
        return [value]
    _now.turn += 1
    if not is_leader():
        _client().key_value_set(_now.key(_now.turn, index()), json.dumps(value))
        return json.loads(_wait_for(_now.key(_now.turn, "all")))
    others = (_wait_for(_now.key(_now.turn, peer)) for peer in range(1, count()))
    every = f"[{','.join([json.dumps(value), *others])}]"
    _client().key_value_set(_now.key(_now.turn, "all"), every)
    _client().key_value_delete(_now.key(_now.turn - 1))  # all have read it, as they have answered
    return json.loads(every)


def gathered_bytes(content: bytes) -> list[bytes]:
    """For much data. Sending is the slow part, so each sends only its own, and all fetch it."""
    keys = [_now.key(_now.turn + 1, "bytes", peer) for peer in range(count())]
    _client().key_value_set_bytes(keys[index()], content)
    wait_for_all()
    return [_client().blocking_key_value_get_bytes(key, _TRANSFER_MILLISECONDS) for key in keys]


def agreed(*values: float) -> list[float]:
    """Each value's maximum over processes: their clocks and signals differ, decisions must not."""
    return [max(column) for column in zip(*gathered(values), strict=True)]


def wait_for_all() -> None:
    gathered(None)


def require_same(facts: dict[str, Any]) -> None:
    """Refuses to go on unless every process has the same facts."""
    first, *others = gathered(facts)
    for peer, theirs in enumerate(others, 1):
        for name in first | theirs:
            if first.get(name) != theirs.get(name):
                shown = (str(one.get(name))[:40] for one in (first, theirs))
                raise InputError(
                    f"processes 0 and {peer} differ in {name} ({', '.join(shown)}); "
                    "all must have the same settings, files and versions"
                )


@contextlib.contextmanager
def together() -> Iterator[None]:
    """An error in here on one process raises `PeerFailed` on those that wait for it."""
    if count() == 1 or _now.is_open:
        yield
        return
    _now.number, _now.turn, _now.is_open = _now.number + 1, 0, True
    try:
        yield
        wait_for_all()
    except BaseException as error:
        cause = str(error.args[0]) if isinstance(error, QpsjaxError) else repr(error)
        with contextlib.suppress(jax.errors.JaxRuntimeError):  # another process was first
            _client().key_value_set(_now.key("failure"), ascii(f"process {index()}: {cause}")[1:-1])
        raise
    finally:
        _now.is_open = False


def say_goodbye(seconds: float) -> None:
    """Before a sudden exit. The leader waits for the rest, which would abort if it went first."""
    deadline = time.monotonic() + seconds
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        _client().key_value_set(_now.key("gone", index()), "yes")
        while is_leader() and time.monotonic() < deadline:
            gone = len(_client().key_value_dir_get(_now.key("gone")))
            time.sleep(_POLL_MILLISECONDS / 1000)  # from their goodbye to their exit, too
            if gone == count():
                break
