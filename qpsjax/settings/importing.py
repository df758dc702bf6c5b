"""Loads a user's function that the command line names as MODULE:NAME or FILE.py:NAME."""

import contextlib
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from qpsjax.errors import InputError

# By name, the modules that files have imported from beside themselves, each with its folder.
_neighbours: dict[str, Path] = {}


@contextlib.contextmanager
def _finding_neighbours(folder: Path) -> Iterator[None]:
    """A block in which imports look in this folder first, as under `python FILE.py`."""
    for name in [name for name, home in _neighbours.items() if home != folder]:
        del _neighbours[name]
        sys.modules.pop(name, None)  # This folder may have another module of that name.
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:  # for an import inside a function; it hides nothing there
            sys.path.append(str(folder))
        for name in sys.modules.keys() - before:
            top, file = name.partition(".")[0], getattr(sys.modules[name], "__file__", None)
            is_beside = file and folder / top in (Path(file).with_suffix(""), *Path(file).parents)
            if is_beside and top != "qpsjax":
                _neighbours[name] = folder


def _import(module: str) -> ModuleType:
    if module.endswith(".py"):
        spec = importlib.util.spec_from_file_location(f"_qpsjax_{Path(module).stem}", module)
        assert spec is not None
        sys.modules[spec.name] = loaded = importlib.util.module_from_spec(spec)
        # Not through Python's cache of bytecode, which misses an edit within the same second.
        code = compile(Path(module).read_bytes(), module, "exec")
        with _finding_neighbours(Path(module).resolve().parent):
            exec(code, vars(loaded))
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
