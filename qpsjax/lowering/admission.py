"""What one kernel can hold. XLA may abort the process on anything else, so this is a list."""

import jax
import jax.numpy as jnp
import numpy as np

from qpsjax.lowering.graph import Graph, Op, Value
from qpsjax.lowering.operations import FUSED_COST, OWN_LOOPS, REDUCTIONS

_KNOWN = FUSED_COST.keys() | OWN_LOOPS | {"name", "while", "scan", "cond"}


def holds_threefry_keys(value: Value) -> bool:
    return str(value.aval.dtype) == "key<fry>"


def has_known_type(value: Value) -> bool:
    dtype = value.aval.dtype
    if jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
        return holds_threefry_keys(value)
    return dtype.kind in "biu" or dtype in (jnp.float32, jnp.float64)


def holds_numbers(value: Value) -> bool:
    return isinstance(value.aval.dtype, np.dtype) and has_known_type(value)


def is_known(op: Op) -> bool:
    """Whatever its bodies hold."""
    if op.name in REDUCTIONS and jnp.issubdtype(op.outputs[0].aval.dtype, jnp.inexact):
        return False  # a kernel would add them in another order
    return op.name in _KNOWN and all(map(has_known_type, op.inputs + op.outputs))


def _is_held(op: Op) -> bool:
    return is_known(op) and all(is_known(inner) for body in op.bodies for inner in body.walk())


def _floats(values: list[Value]) -> set[Value]:
    return {one for one in values if one.maker and jnp.issubdtype(one.aval.dtype, jnp.inexact)}


def is_arithmetic_on_floats(op: Op) -> bool:
    return op.name in FUSED_COST and bool(_floats(op.outputs))


def left_to_xla(graph: Graph) -> set[Op]:
    """What one kernel cannot hold, and the arithmetic on floats that XLA might fuse with that."""
    left = {op for op in graph.ops if not _is_held(op)}
    arithmetic = list(filter(is_arithmetic_on_floats, graph.ops))
    reached = left
    while reached:
        touched = {value for op in reached for value in _floats(op.inputs + op.outputs)}
        reached = {op for op in arithmetic if not touched.isdisjoint(op.inputs + op.outputs)} - left
        left = left | reached
    return left
