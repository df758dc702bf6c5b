"""What a traced program computes, as one digest.

It is the only way in which code is told apart: in memory, in the cache on disk, in a directory of
results and between the processes of a job. Each value is hashed from the operation that makes it
and from that operation's inputs, so names, line order and unread values make no difference.

A trace only names callbacks, native functions and users' primitives. Such *hidden code* is known
by the objects in this process, and its digest means nothing to another.
"""

import enum
import functools
import hashlib
import inspect
import sys
import uuid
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


def digest_of(*parts: object) -> str:
    """A hash of strings and numbers, in tuples or lists."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _of_array(array: Any) -> str:
    numbers = np.asarray(keys.as_numbers(array))
    return f"{array.dtype}{array.shape}{hashlib.sha256(numbers.tobytes()).hexdigest()}"


def _as_text(part: Any) -> str | None:
    """A parameter spelt in full, or None if its text might not say all."""
    plain = str | int | float | bytes | enum.Enum | np.dtype | np.generic | Primitive
    if part is None or isinstance(part, plain):
        return repr(part)
    if inspect.isfunction(part) and part.__module__.startswith("jax.") and not part.__closure__:
        return f"{part.__module__}.{part.__qualname__}"  # as those of a kind of random key
    is_of_jax = type(part).__module__.partition(".")[0] in ("jax", "jaxlib")
    is_plain = (is_of_jax and not callable(part)) or part == frozenset()
    return text if is_plain and " at 0x" not in (text := repr(part)) else None


def _has_own_vmap_rule(jaxpr: Any) -> bool:
    """Whether code of a user's says how a part of it is batched."""
    rules = (
        e.params["rule"] for e in equations_in(jaxpr) if e.primitive.name == "custom_vmap_call"
    )
    functions = (getattr(rule, "rule", rule) for rule in rules)
    return any(not getattr(f, "__module__", "").startswith("qpsjax.") for f in functions)


class Identity:
    """Equal for two programs only if they do the same operations on the same constants.

    Attributes:
        digest: the hash of those.
        is_portable: whether the traces show all that is run, so that the digest holds in any
            process.
    """

    def __init__(self, *traces: TracedFunction) -> None:
        self._traces = traces  # which keep alive each object that is known by its `id`
        self._trees = tuple(jax.tree.structure(traced.result) for traced in traces)
        self.is_portable = not any(has_hidden_code(traced.jaxpr) for traced in traces)
        graphs = [self._of_graph(flattened(traced.jaxpr, Rules())) for traced in traces]
        if any(_has_own_vmap_rule(traced.jaxpr) for traced in traces):
            graphs.append(self._unknown())
        self.digest = digest_of(graphs, jax.config.values["jax_threefry_partitionable"])

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Identity):
            return NotImplemented
        return (self.digest, self._trees) == (other.digest, other._trees)

    def _unknown(self) -> str:
        """For a rule of a user's that no trace shows, and that may have changed."""
        self.is_portable = False
        return uuid.uuid4().hex

    def _of_object(self, given: Any) -> object:
        """By the very object, since one that claims to be equal may yet differ."""
        self.is_portable = False
        given = getattr(given, "callback_func", given)
        return (id(given.__self__), id(given.__func__)) if inspect.ismethod(given) else id(given)

    def _of_parameter(self, parameter: Any) -> object:
        if hasattr(parameter, "eqns"):
            return self._of_graph(flattened(parameter, Rules()))
        if isinstance(parameter, tuple | list):
            return list(map(self._of_parameter, parameter))
        if isinstance(parameter, np.ndarray | jax.Array):
            return _of_array(parameter)
        if hasattr(parameter, "in_tree") and hasattr(parameter, "callback_func"):
            return self._of_object(parameter), str(parameter.in_tree)
        return _as_text(parameter) or self._of_object(parameter)

    def _of_op(self, op: Op) -> object:
        if is_foreign(op.eqn.primitive):
            return self._unknown()
        names = sorted(name for name in op.params if not (op.bodies and name in _BODIES))
        parameters = [(name, self._of_parameter(op.params[name])) for name in names]
        bodies = list(map(self._of_graph, op.bodies))
        return op.name, self._of_parameter(op.eqn.ctx), parameters, bodies

    def _of_graph(self, graph: Graph) -> str:
        names = {
            value: digest_of(place, value.aval.str_short())
            for place, value in enumerate(graph.inputs)
        }

        def named(values: list[Value]) -> list[str]:
            return [names[v] if v in names else _of_array(v.constant) for v in values]

        in_order: list[str] = []  # the operations whose place among each other matters
        for op in graph.ops:
            name = digest_of(self._of_op(op), named(op.inputs))
            if op.eqn.effects or op.name == "rng_uniform":
                in_order.append(name := digest_of(name, len(in_order)))
            names |= {value: f"{name}.{place}" for place, value in enumerate(op.outputs)}
        return digest_of(named(graph.outputs), in_order)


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
