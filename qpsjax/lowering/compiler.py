"""Compiles programs side by side and ahead of need, each once, by the best strategy that works."""

import concurrent.futures
import dataclasses
import functools
import logging
from collections.abc import Callable, Hashable

from jax.stages import Compiled, Lowered

from qpsjax.errors import QpsjaxError, is_out_of_memory
from qpsjax.lowering import cache
from qpsjax.lowering.options import Strategy, options_for, required_options
from qpsjax.lowering.tracing import gc_paused

LOG = logging.getLogger("qpsjax.speed")
MOST_AT_ONCE = 4  # each takes a core, and some hundred megabytes


@dataclasses.dataclass(frozen=True)
class CompileRequest:
    """A request to compile a program. Equal requests share one compilation."""

    identity: Hashable  # equal for two programs only if they compute the same
    platform: str
    strategy: Strategy  # the one to try first
    has_obstacles: bool  # whether it has operations that the rewrite leaves to plain JAX
    lower: Callable[[Strategy], Lowered] = dataclasses.field(compare=False)
    scatters_floats: bool = False


_threads = concurrent.futures.ThreadPoolExecutor(MOST_AT_ONCE, "qpsjax-compiler")
_refused: set[str] = set()  # the platforms whose options XLA has refused


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"


def _compile(lowered: Lowered, request: CompileRequest) -> Compiled:
    required = required_options(request.platform, request.scatters_floats)
    options = required | options_for(request.platform, request.strategy, request.has_obstacles)
    with cache.in_use():
        try:
            return lowered.compile(options)
        except Exception as error:  # a later XLA may have renamed one
            if not options or is_out_of_memory(error):
                raise
            cause = _first_line(error)
        # A required option goes only if it is the one refused.
        program = lowered.compile({name: required[name] for name in required if name not in cause})
    if request.platform not in _refused:
        _refused.add(request.platform)
        LOG.warning("XLA refused qpsjax's options, so it runs slower without them, after %s", cause)
    return program


@functools.lru_cache(maxsize=256)
def start_compiling(request: CompileRequest) -> concurrent.futures.Future[Compiled]:
    """The future of a program's compilation, which the first call starts in another thread.

    Tracing stays in this thread, whose settings of JAX it must see.
    """
    try:
        with gc_paused():
            lowered = request.lower(request.strategy)
    except Exception as error:
        failed: concurrent.futures.Future[Compiled] = concurrent.futures.Future()
        failed.set_exception(error)
        return failed
    return _threads.submit(_compile, lowered, request)


@functools.lru_cache(maxsize=256)
def compiled(request: CompileRequest) -> Compiled:
    """The compiled program, by the requested strategy or else by the first fallback that works."""
    try:
        return start_compiling(request).result()
    except Exception as error:
        strategy = request.strategy.fallback
        if strategy is None or isinstance(error, QpsjaxError) or is_out_of_memory(error):
            start_compiling.cache_clear()  # so that it can be tried again
            raise
        cause = _first_line(error)
    program = compiled(dataclasses.replace(request, strategy=strategy))
    LOG.warning("a program runs in a slower form, with the same numbers, after %s", cause)
    return program
