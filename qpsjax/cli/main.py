"""Reads the command line, runs the command, and turns errors into one line and an exit code."""

import io
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

from absl import flags

from qpsjax.cli import commands, failures, startup
from qpsjax.cli.definitions import COMMANDS
from qpsjax.cli.help import command_help, overview
from qpsjax.errors import InputError
from qpsjax.version import VERSION

_HELP = {"-h", "--help", "-help", "--helpfull", "--helpshort", "help"}


def _without_comment(line: str) -> str:
    """A flagfile's line, up to a `#` after a space and outside quotes."""
    commented = re.match(r'((?:[^"]|"[^"]*")*?)\s+#', line)
    return commented[1] if commented and not os.path.isfile(line.partition("=")[2]) else line


def parse(name: str, arguments: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """The flags given to a command, as a dict with those of flagfiles, and its other arguments."""
    command, defined = COMMANDS[name], flags.FlagValues()
    for flag, setting in command.flags.items():
        define: Any = flags.DEFINE_string if setting.form.placeholder else flags.DEFINE_boolean
        define(flag, None, setting.help, flag_values=defined)
    try:
        words = defined.read_flags_from_files(arguments)
        words = [word if word in arguments else _without_comment(word) for word in words]
        _, *rest = defined(["qpsjax", *words])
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


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the `qpsjax` command, by default on `sys.argv`, and returns its exit code."""
    if arguments is None:  # so the process is ours
        startup.spare_garbage_collections()
        startup.postpone_f2py()
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
            sys.stdout.reconfigure(errors="backslashreplace")  # for a name that it cannot spell
    try:
        _dispatch(sys.argv[1:] if arguments is None else arguments)
    except (Exception, KeyboardInterrupt) as error:
        return failures.report(error)
    return 0
