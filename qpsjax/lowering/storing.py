"""Which values of a graph go to memory.

XLA's CPU backend computes a value again in every loop that reads it, and at every entry to which it
is broadcast. So a value is stored if that would happen and it takes some work to compute.

Floats are left to XLA, since where it fuses them decides how they are rounded.
"""

import collections

import jax.numpy as jnp

from qpsjax.lowering.graph import Graph, Op, Value
from qpsjax.lowering.operations import FUSED_COST, LANES, OWN_LOOPS

# A longer expression is stored in any case: it needs too many registers, and is slow to compile.
_LONGEST_EXPRESSION = 48


def _storable(graph: Graph) -> set[Value]:
    def is_storable(op: Op) -> bool:
        is_float = jnp.issubdtype(op.outputs[0].aval.dtype, jnp.inexact)
        is_exact = not is_float or op.name == "dynamic_slice"
        return op.name == "random_wrap" or (FUSED_COST[op.name] > 0 and is_exact)

    fused = [op for op in graph.ops if op.name in FUSED_COST and len(op.outputs) == 1]
    words_of_keys = {op.inputs[0] for op in fused if op.name == "random_wrap"}
    return {op.outputs[0] for op in fused if is_storable(op)} - words_of_keys


def _repeats(graph: Graph, storable: set[Value], stored: set[Value]) -> dict[Op, int]:
    """How often each entry of a result would be computed, if the later ones are not repeated."""
    # By the loops that read a value, how often each reads an entry.
    reads: dict[Value, dict[object, int]] = collections.defaultdict(dict)
    for value in graph.outputs:
        reads[value][value] = 1
    repeats = {}
    for op in reversed(graph.ops):
        loops: dict[object, int] = {op: 1}
        if is_fused := op.name in FUSED_COST:
            made = op.outputs[0]
            readers = {loop: count for value in op.outputs for loop, count in reads[value].items()}
            repeats[op] = sum(readers.values())
            if made not in stored and (made not in storable or repeats[op] == 1):
                loops = readers
        for value in op.inputs:
            size = value.aval.size  # less than a vector stays in registers
            spread = max(made.aval.size // size, 1) if is_fused and size >= LANES else 1
            for loop, count in loops.items():
                reads[value][loop] = max(reads[value].get(loop, 0), count * spread)
    return repeats


def _chosen(graph: Graph, worth: int, storable: set[Value], already: set[Value]) -> set[Value]:
    repeats, stored = _repeats(graph, storable, already), set(already)
    expressions: dict[Value, frozenset[Op]] = collections.defaultdict(frozenset)
    costs = {op: FUSED_COST[op.name] for op in graph.ops if op.name in FUSED_COST}
    for op in costs:
        expression = frozenset([op]).union(*(expressions[value] for value in op.inputs))
        cost = sum(map(costs.__getitem__, expression))
        if op.outputs[0] in storable and (
            cost * (repeats[op] - 1) >= worth or cost >= _LONGEST_EXPRESSION
        ):
            stored.update(op.outputs)
        if op.outputs[0] not in stored:
            expressions.update(dict.fromkeys(op.outputs, expression))
    return stored


def values_to_store(graph: Graph, worth: int) -> set[Value]:
    """The values that XLA would fuse, and whose storing saves `worth` instructions an entry."""
    storable = _storable(graph)
    # Cutting a long expression makes two loops of it, which may then repeat its first steps.
    return _chosen(graph, worth, storable, _chosen(graph, worth, storable, set()))


def results_of_loops(graph: Graph) -> set[Value]:
    """The results of loops that XLA would fuse into a reader, and keep it from vectorising."""
    read = {value for op in graph.ops if not op.bodies for value in op.inputs}
    return {value for op in graph.ops if op.name in OWN_LOOPS for value in op.outputs} & read
