"""Finds code that a trace only names: callbacks, native functions and users' primitives."""

import functools
import sys
from typing import Any

from jax.extend.core import Primitive, jaxprs_in_params

# Their results come from a Python function or a native library. `jax.debug` gives no results.
_CALLS_OUT = ("pure_callback", "io_callback", "buffer_callback", "ffi_call")


@functools.lru_cache(maxsize=1)
def _primitives_of_jax(imported_modules: int) -> frozenset[Primitive]:
    """The argument only makes it look again after an import."""
    modules = [module for name, module in sys.modules.copy().items() if name.startswith("jax.")]
    names = (getattr(module, "__dict__", {}) for module in modules)
    return frozenset(
        value
        for each in names
        for value in list(each.values())
        if issubclass(type(value), Primitive)
    )


def is_foreign(primitive: Primitive) -> bool:
    """Whether code outside JAX defined it, and so may change how it is compiled."""
    return primitive not in _primitives_of_jax(len(sys.modules))


def has_hidden_code(jaxpr: Any) -> bool:
    """Whether a trace, at any depth, calls out of JAX or has a primitive that is not JAX's."""
    return any(
        equation.primitive.name in _CALLS_OUT
        or is_foreign(equation.primitive)
        or any(map(has_hidden_code, jaxprs_in_params(equation.params)))
        for equation in jaxpr.eqns
    )
