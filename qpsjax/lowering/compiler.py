"""Compiles programs side by side and ahead of need, each once, in the best form that XLA takes."""

import concurrent.futures
import dataclasses
import functools
import logging
from collections.abc import Callable, Hashable

from jax.stages import Compiled, Lowered

from qpsjax.errors import QpsjaxError, is_out_of_memory
from qpsjax.lowering import cache
from qpsjax.lowering.forms import Form
from qpsjax.lowering.options import options_for, options_to_compile_alone
from qpsjax.lowering.tracing import without_collecting

LOG = logging.getLogger("qpsjax.speed")
MOST_AT_ONCE = 4  # each takes a core, and some hundred megabytes


@dataclasses.dataclass(frozen=True)
class Order:
    """A request to compile a program. Equal requests share one compilation."""

    identity: Hashable  # equal for two programs only if they compute the same
    platform: str
    form: Form  # the one to try first
    has_obstacles: bool  # whether it has operations that the rewrite leaves to plain JAX
    lower: Callable[[Form], Lowered] = dataclasses.field(compare=False)


_threads = concurrent.futures.ThreadPoolExecutor(MOST_AT_ONCE, "qpsjax-compiler")
_refused: set[str] = set()  # the platforms whose options XLA has refused


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"


def _compile(lowered: Lowered, order: Order) -> Compiled:
    required = options_to_compile_alone(order.platform)
    options = required | options_for(order.platform, order.form, order.has_obstacles)
    with cache.in_use():
        try:
            return lowered.compile(options)
        except Exception as error:  # a later XLA may have renamed one
            if not options or is_out_of_memory(error):
                raise
            cause = _first_line(error)
        # A required option goes only if it is the one refused: that XLA has no such wait.
        program = lowered.compile({name: required[name] for name in required if name not in cause})
    if order.platform not in _refused:
        _refused.add(order.platform)
        LOG.warning("XLA refused qpsjax's options, so it runs slower without them, after %s", cause)
    return program


@functools.lru_cache(maxsize=256)
def started(order: Order) -> concurrent.futures.Future[Compiled]:
    """The future of a program's compilation, which the first call starts in another thread.

    Tracing stays in this thread, whose settings of JAX it must see.
    """
    try:
        with without_collecting():
            lowered = order.lower(order.form)
    except Exception as error:
        failed: concurrent.futures.Future[Compiled] = concurrent.futures.Future()
        failed.set_exception(error)
        return failed
    return _threads.submit(_compile, lowered, order)


@functools.lru_cache(maxsize=256)
def compiled(order: Order) -> Compiled:
    """The compiled program, in the requested form or else in the first slower one that works."""
    try:
        return started(order).result()
    except Exception as error:
        form = order.form.fallback
        if form is None or isinstance(error, QpsjaxError) or is_out_of_memory(error):
            started.cache_clear()  # so that it can be tried again
            raise
        cause = _first_line(error)
    program = compiled(dataclasses.replace(order, form=form))
    LOG.warning("a program runs in a slower form, with the same numbers, after %s", cause)
    return program
