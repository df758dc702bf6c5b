"""Loads a user's function that the command line names as MODULE:NAME or FILE.py:NAME."""

import importlib
import importlib.util
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from qpsjax.errors import InputError


def _import(module: str) -> ModuleType:
    if module.endswith(".py"):
        spec = importlib.util.spec_from_file_location(f"_qpsjax_{Path(module).stem}", module)
        assert spec is not None
        sys.modules[spec.name] = loaded = importlib.util.module_from_spec(spec)
        # Not through Python's cache of bytecode, which misses an edit within the same second.
        exec(compile(Path(module).read_bytes(), module, "exec"), vars(loaded))
        return loaded
    # An installed command does not look in the working directory, but its user expects it to.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    return importlib.import_module(module)


def load(setting: str, text: str, built_in_names: str) -> Any:
    """The object that `text` names."""
    module, _, attribute = text.rpartition(":")
    try:
        return getattr(_import(module), attribute)
    except Exception as error:
        raise InputError(
            f"{setting}: cannot load {text!r} as MODULE:NAME ({type(error).__name__}: {error}); "
            f"built-in names: {built_in_names}"
        ) from error


def name_of(function: Any) -> str:
    """The name of a function, of the one inside a `functools.partial`, or of an object's class."""
    return getattr(getattr(function, "func", function), "__name__", type(function).__name__)
