"""What a traced program computes, as a value that can be compared and hashed.

A trace only names callbacks, native functions and users' primitives, so those are found here too.
"""

import enum
import functools
import hashlib
import inspect
import sys
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive

from qpsjax.lowering import keys
from qpsjax.lowering.graph import Graph, Op, Rules, Value, equations_in, flattened
from qpsjax.lowering.tracing import TracedFunction

_BODIES = ("jaxpr", "cond_jaxpr", "body_jaxpr", "branches")
# Their results come from a Python function or a native library. `jax.debug` gives no results.
_CALLS_OUT = ("pure_callback", "io_callback", "buffer_callback", "ffi_call")


def _digest(array: Any) -> str:
    return hashlib.sha256(np.asarray(keys.as_numbers(array)).tobytes()).hexdigest()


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


def _as_text(part: Any) -> str:
    """A part of an identity, spelt in full. Raises `TypeError` if its text might not say all."""
    if isinstance(part, tuple):
        return f"({','.join(map(_as_text, part))})"
    if part is None or isinstance(
        part, str | int | bytes | enum.Enum | np.dtype | np.generic | Primitive
    ):
        return repr(part)
    if inspect.isfunction(part) and part.__module__.startswith("jax.") and not part.__closure__:
        return f"{part.__module__}.{part.__qualname__}"  # as those of a kind of random key
    is_of_jax = type(part).__module__.partition(".")[0] in ("jax", "jaxlib")
    is_plain = (is_of_jax and not callable(part)) or part == frozenset()
    if is_plain and " at 0x" not in (text := repr(part)):
        return text
    raise TypeError(part)


def _has_own_vmap_rule(jaxpr: Any) -> bool:
    """Whether code of a user's says how a part of it is batched."""
    rules = (
        e.params["rule"] for e in equations_in(jaxpr) if e.primitive.name == "custom_vmap_call"
    )
    functions = (getattr(rule, "rule", rule) for rule in rules)
    return any(not getattr(f, "__module__", "").startswith("qpsjax.") for f in functions)


class Identity:
    """A key for a program, equal only for the same operations on the same constants."""

    def __init__(self, *traces: TracedFunction) -> None:
        self._traces = traces
        self._graphs = tuple(_of_graph(flattened(traced.jaxpr, Rules())) for traced in traces)
        trees = tuple(jax.tree.structure(traced.result) for traced in traces)
        self._parts: tuple = self._graphs, trees, jax.config.values["jax_threefry_partitionable"]
        if any(_has_own_vmap_rule(traced.jaxpr) for traced in traces):
            self._parts += (object(),)  # taken to be new, as the trace does not show that rule
        self._hash = hash(self._parts)

    @functools.cached_property
    def digest(self) -> str | None:
        """A hash that means the same in every process, if the traces show all that is run."""
        jaxprs = (traced.jaxpr for traced in self._traces)
        if any(j.effects or has_hidden_code(j) or _has_own_vmap_rule(j) for j in jaxprs):
            return None
        try:
            return hashlib.sha256(_as_text(self._graphs).encode()).hexdigest()
        except TypeError:
            return None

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
