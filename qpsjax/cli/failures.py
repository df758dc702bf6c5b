"""An error as one line and an exit code."""

import os
import re
import sys
import traceback

from qpsjax.cli.definitions import COMMANDS
from qpsjax.errors import InputError, Interrupted, QpsjaxError, is_out_of_memory


def _print_error(message: str, code: int) -> int:
    # The library names a setting as `load: ...`, which here is a flag.
    names = "|".join({flag for command in COMMANDS.values() for flag in command.flags})
    print("qpsjax:", re.sub(rf"^(process \d+: )?({names}):", r"\1--\2:", message), file=sys.stderr)
    return code


def report(error: BaseException) -> int:
    """Prints an error to stderr and returns its exit code. Only a bug gets a traceback."""
    if isinstance(error, Interrupted):
        return _print_error(*error.args)
    if isinstance(error, KeyboardInterrupt):
        return _print_error("interrupted", 130)
    if isinstance(error, BrokenPipeError):  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    if isinstance(error, QpsjaxError | OSError):
        return _print_error(str(error), 2 if isinstance(error, InputError) else 1)
    if is_out_of_memory(error):
        return _print_error("memory ran out; finished results are intact", 1)
    traceback.print_exception(error)
    return 1
