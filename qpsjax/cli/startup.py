"""Settings that shorten a command, and that a library may not make in its user's process."""

import atexit
import gc
import importlib.util
import sys

import numpy as np


def spare_garbage_collections() -> None:
    """Makes collections rare. Searching JAX's modules for garbage takes a fifth of a short run."""
    gc.set_threshold(2_000_000)
    atexit.register(gc.freeze)


def postpone_f2py() -> None:
    """Puts off loading `numpy.f2py` until it is used. SciPy only names it, for half its import."""
    name = "numpy.f2py"
    if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[name] = vars(np)["f2py"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
