"""What a traced program computes, as a value that can be compared and hashed.

A trace only names callbacks, native functions and users' primitives, so those are found here too.
"""

import functools
import hashlib
import sys
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive

from qpsjax.lowering.graph import Graph, Op, Rules, Value, equations_in, flattened
from qpsjax.lowering.tracing import TracedFunction

_BODIES = ("jaxpr", "cond_jaxpr", "body_jaxpr", "branches")
# Their results come from a Python function or a native library. `jax.debug` gives no results.
_CALLS_OUT = ("pure_callback", "io_callback", "buffer_callback", "ffi_call")


def _digest(array: Any) -> str:
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    return hashlib.sha256(np.asarray(array).tobytes()).hexdigest()


def _of_parameter(parameter: Any) -> Hashable:
    if hasattr(parameter, "eqns"):
        return _of_graph(flattened(parameter, Rules()))
    if isinstance(parameter, tuple | list):
        return tuple(map(_of_parameter, parameter))
    if isinstance(parameter, np.ndarray | jax.Array):
        return parameter.shape, parameter.dtype, _digest(parameter)
    if isinstance(parameter, float):
        return parameter.hex()
    return parameter if isinstance(parameter, Hashable) else object()  # which is taken to be new


def _of_callback(callback: Any) -> Hashable:
    """By the very object that it calls, since one that claims to be equal may yet differ."""
    function = getattr(callback, "callback_func", callback)
    return _of_parameter(callback), id(getattr(function, "__self__", function))


def _of_op(op: Op) -> Hashable:
    if is_foreign(op.eqn.primitive):
        return object()  # taken to be new, as its rule for compiling may have changed
    named = (item for item in op.params.items() if not (op.bodies and item[0] in _BODIES))
    parameters = tuple(
        (name, _of_callback(value) if name == "callback" else _of_parameter(value))
        for name, value in named
    )
    return op.eqn.primitive, op.eqn.ctx, parameters, tuple(map(_of_graph, op.bodies))


def _of_graph(graph: Graph) -> Hashable:
    made = [*graph.inputs, *(value for op in graph.ops for value in op.outputs)]
    numbers = {value: number for number, value in enumerate(made)}

    def names(values: list[Value]) -> Hashable:
        return tuple(numbers[v] if v in numbers else (v.aval, _digest(v.constant)) for v in values)

    lines = tuple((_of_op(op), names(op.inputs)) for op in graph.ops)
    return tuple(value.aval for value in graph.inputs), lines, names(graph.outputs)


class Identity:
    """A key for a program, equal only for the same operations on the same constants."""

    def __init__(self, traced: TracedFunction) -> None:
        self._parts: tuple[Hashable, ...] = (
            _of_graph(flattened(traced.jaxpr, Rules())),
            jax.tree.structure(traced.result),
        )
        self._parts += (jax.config.values["jax_threefry_partitionable"],)
        self._hash = hash(self._parts)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Identity) and self._parts == other._parts)


def constants_of(jaxpr: Any) -> list[str]:
    """A digest of each constant of a jaxpr, in an order that is the same in every process."""
    graph = flattened(jaxpr, Rules())
    read = list(graph.outputs)
    for op in graph.walk():
        read += [*op.inputs, *(value for body in op.bodies for value in body.outputs)]
    return [_digest(value.constant) for value in read if value.constant is not None]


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
