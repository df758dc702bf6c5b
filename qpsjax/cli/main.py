"""Reads the command line, runs the command, and turns errors into one line and an exit code."""

import atexit
import gc
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

from absl import flags

from qpsjax.cli import commands
from qpsjax.cli.definitions import COMMANDS
from qpsjax.cli.help import command_help, overview
from qpsjax.errors import InputError, Interrupted, QpsjaxError
from qpsjax.version import VERSION

_HELP = {"-h", "--help", "-help", "--helpfull", "--helpshort", "help"}


def parse(name: str, arguments: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """The flags that were given, and the other arguments."""
    command, defined = COMMANDS[name], flags.FlagValues()
    for flag, about in command.flags.items():
        define: Any = flags.DEFINE_string if about.form.placeholder else flags.DEFINE_boolean
        define(flag, None, about.help, flag_values=defined)
    try:
        _, *rest = defined(["qpsjax", *arguments])
    except flags.UnrecognizedFlagError as error:
        valid = ", ".join(f"--{flag}" for flag in command.flags)
        raise InputError(f"{name} has no flag --{error.flagname}; valid: {valid}") from None
    except (flags.Error, UnicodeDecodeError) as error:
        raise InputError(str(error).removeprefix("ERROR:: ")) from None
    if len(rest) != len(command.argument.split()):
        wanted = f"one {command.argument}" if command.argument else "only flags, as --name=value"
        raise InputError(f"{name} takes {wanted}; got {' '.join(rest) or 'none'}")
    return {flag: defined[flag].value for flag in defined if defined[flag].present}, rest


def _dispatch(arguments: Sequence[str]) -> None:
    name = next((word for word in arguments[:2] if word in COMMANDS), None)
    if not arguments or arguments[0] in _HELP or _HELP.intersection(arguments) - {"help"}:
        print(command_help(name) if name else overview())
    elif arguments[0] == "--version":
        from importlib import metadata  # slow to import

        print(f"qpsjax {VERSION} (JAX {metadata.version('jax')})")
    elif name != arguments[0] or name is None:
        raise InputError(f"unknown command {arguments[0]!r}; valid: {', '.join(COMMANDS)}")
    else:
        given, rest = parse(name, arguments[1:])
        getattr(commands, name)(given, *rest)


def _as_flags(message: str) -> str:
    """The library names a setting as `load: ...`, which here is a flag."""
    names = "|".join({flag for command in COMMANDS.values() for flag in command.flags})
    return re.sub(rf"^({names}):", r"--\1:", message)


def _fail(message: str, code: int) -> int:
    print(f"qpsjax: {_as_flags(message)}", file=sys.stderr)
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        # The process is ours. Searching JAX's modules for garbage takes a fifth of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    try:
        _dispatch(sys.argv[1:] if arguments is None else arguments)
    except Interrupted as error:
        return _fail(*error.args)
    except QpsjaxError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(str(error), 1)
    except (MemoryError, RuntimeError) as error:  # JAX's errors are RuntimeErrors
        if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        return _fail("replicas: out of memory; use fewer", 1)
    return 0
