"""The errors qpsjax raises on purpose. The command line prints them without a traceback."""

import re


class QpsjaxError(Exception):
    """A run cannot start or go on; the message says why and what to do."""


class InputError(QpsjaxError, ValueError):
    """A setting, a file or a scheduler is not valid."""


def is_out_of_memory(error: BaseException) -> bool:
    """XLA's autotuner, CUDA and its libraries each say so in their own way, often as INTERNAL."""
    words = r"RESOURCE_EXHAUSTED|out.of.memory|(failed to|cannot) allocate|ALLOC_FAILED|bad_alloc"
    is_xlas = isinstance(error, RuntimeError | ValueError) and not isinstance(error, QpsjaxError)
    return isinstance(error, MemoryError) or (is_xlas and bool(re.search(words, str(error), re.I)))


class Interrupted(QpsjaxError):
    """A signal stopped a command. The arguments are the message and the exit code."""
