"""Finds code that a trace only names: callbacks, native functions and users' primitives."""

import functools
import sys
from typing import Any

from jax.extend.core import Primitive

from qpsjax.lowering.graph import equations_in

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
    primitives = (equation.primitive for equation in equations_in(jaxpr))
    return any(primitive.name in _CALLS_OUT or is_foreign(primitive) for primitive in primitives)


def is_repeatable(jaxpr: Any) -> bool:
    """Whether equal arguments are sure to give equal results, with `vmap` and without.

    Hidden code may have a state, and XLA's own random numbers ignore all keys of a batch but one.
    """
    return not has_hidden_code(jaxpr) and not any(
        equation.primitive.name in ("rng_uniform", "rng_bit_generator")
        or any("rbg" in str(variable.aval) for variable in equation.invars)
        for equation in equations_in(jaxpr)
    )
