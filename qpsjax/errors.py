"""The errors qpsjax raises on purpose. The command line prints them without a traceback."""


class QpsjaxError(Exception):
    """A run cannot start or go on; the message says why and what to do."""


class InputError(QpsjaxError, ValueError):
    """A setting, a file or a scheduler is not valid."""


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)


class Interrupted(QpsjaxError):
    """A signal stopped a command. The arguments are the message and the exit code."""
