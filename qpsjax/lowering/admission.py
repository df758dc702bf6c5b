"""What one kernel can hold. XLA may abort the process on anything else, so this is a list."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qpsjax.lowering.graph import Graph, Op, Value, equations_in
from qpsjax.lowering.keys import is_key
from qpsjax.lowering.operations import FUSED_COST, OWN_LOOPS, REDUCTIONS, untested_parameters

HELD_BY_A_KERNEL = FUSED_COST.keys() | OWN_LOOPS | {"name", "while", "scan", "cond"}
_WIDE_TYPES = ("int64", "uint64", "float64", "complex128")


def holds_threefry_keys(value: Value) -> bool:
    """Whether a value is an array of JAX's default random keys."""
    return str(value.aval.dtype) == "key<fry>"


def has_known_type(value: Value) -> bool:
    """Whether a value holds booleans, integers, floats of 32 or 64 bits, or Threefry keys."""
    dtype = value.aval.dtype
    if is_key(value.aval):
        return holds_threefry_keys(value)
    return dtype.kind in "biu" or dtype in (jnp.float32, jnp.float64)


def holds_numbers(value: Value) -> bool:
    """Whether a value has a known type other than random keys."""
    return isinstance(value.aval.dtype, np.dtype) and has_known_type(value)


def has_disabled_types(jaxpr: Any) -> bool:
    """Whether a program has 64-bit values although JAX has none, from a `with jax.enable_x64()`.

    Rules and constants would be cut to 32 bits, so such a program runs as it was written.
    """
    if jax.config.values["jax_enable_x64"]:
        return False
    return any(
        getattr(getattr(variable.aval, "dtype", None), "name", "") in _WIDE_TYPES
        for eqn in equations_in(jaxpr)
        for variable in (*eqn.invars, *eqn.outvars)
    )


def is_admitted(op: Op) -> bool:
    """Whether one kernel can hold an operation, leaving aside what its bodies hold."""
    if op.name in REDUCTIONS and jnp.issubdtype(op.outputs[0].aval.dtype, jnp.inexact):
        return False  # a kernel would add them in another order
    is_tested = op.name in HELD_BY_A_KERNEL and not untested_parameters(op.eqn)
    return is_tested and all(map(has_known_type, op.inputs + op.outputs))


def _is_held(op: Op) -> bool:
    return is_admitted(op) and all(
        is_admitted(inner) for body in op.bodies for inner in body.walk()
    )


def _floats(values: list[Value]) -> set[Value]:
    return {
        value
        for value in values
        if value.producer and jnp.issubdtype(value.aval.dtype, jnp.inexact)
    }


def is_arithmetic_on_floats(op: Op) -> bool:
    """Whether an operation computes floats, and XLA may fuse it with its readers."""
    return op.name in FUSED_COST and bool(_floats(op.outputs))


def left_to_xla(graph: Graph) -> set[Op]:
    """The operations that no kernel can hold, and the float arithmetic that may fuse with them."""
    left = {op for op in graph.ops if not _is_held(op)}
    arithmetic = list(filter(is_arithmetic_on_floats, graph.ops))
    reached = left
    while reached:
        touched = {value for op in reached for value in _floats(op.inputs + op.outputs)}
        reached = {op for op in arithmetic if not touched.isdisjoint(op.inputs + op.outputs)} - left
        left = left | reached
    return left
