"""JAX's threads do not survive a fork, so a child of a process that has used it would hang."""

import os
import sys

from qpsjax.errors import QpsjaxError

_has_started = _is_stranded = False


def note_start() -> None:
    """Records that JAX has started in this process."""
    global _has_started
    _has_started = True


def _after_fork() -> None:
    global _is_stranded
    # The user's own JAX counts too, but only a private module knows of that.
    backends = getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None)
    _is_stranded = _has_started or bool(backends)


def refuse_if_stranded() -> None:
    """Refuses to run in a process that was forked after JAX had started."""
    if _is_stranded:
        raise QpsjaxError(
            "this process was forked from one that had used JAX, so it would hang. Start workers "
            'with multiprocessing.get_context("spawn"), or use qpsjax.sweep, which fills all cores'
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
