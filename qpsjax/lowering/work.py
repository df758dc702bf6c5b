"""A guess at what a trace costs, which unlike a timing is the same on every machine."""

import math
from typing import Any

from qpsjax.lowering.graph import Graph, Op, Rules, flattened

_PER_OPERATION = 4  # however few numbers it has
_PER_RANDOM_WORD, _PER_TRANSCENDENTAL = 40, 10
_TURNS_OF_A_LOOP = 8
_PER_CALLBACK = 2**23


def _of_op(op: Op) -> float:
    if "callback" in op.name or op.eqn.effects:
        return _PER_CALLBACK
    if op.bodies:
        turns = {"while": _TURNS_OF_A_LOOP, "scan": op.params.get("length")}.get(op.name) or 1
        return turns * sum(map(_of_graph, op.bodies))
    size = max(math.prod(getattr(value.aval, "shape", ())) for value in op.outputs + op.inputs[:1])
    if op.name.startswith("random_"):
        return _PER_RANDOM_WORD * (size + _PER_OPERATION)
    is_dear = op.name in ("exp", "log", "log1p", "sin", "cos", "pow", "lgamma", "erf_inv", "sort")
    return _PER_OPERATION + size * (_PER_TRANSCENDENTAL if is_dear else 1)


def _of_graph(graph: Graph) -> float:
    return sum(map(_of_op, graph.ops))


def work_in(jaxpr: Any) -> float:
    """About as many operations on single numbers as one call takes."""
    return max(_of_graph(flattened(jaxpr, Rules())), 1)
