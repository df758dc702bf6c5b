"""Splits a graph around what one kernel cannot hold, so that all the rest still runs in kernels."""

import collections
from typing import NamedTuple

from qpsjax.lowering.admission import is_arithmetic_on_floats, left_to_xla
from qpsjax.lowering.graph import Graph, Op, Value
from qpsjax.lowering.operations import FUSED_COST


class Stage(NamedTuple):
    graph: Graph
    is_kernel: bool


def _numbers(graph: Graph, stored: set[Value]) -> dict[Op, int]:
    """The first stage that can run each operation whose results go to memory. Kernels are even."""
    ready: dict[Value, int] = collections.defaultdict(int)
    kept, numbers, last_effect = stored | set(graph.outputs), {}, 0
    left = left_to_xla(graph)
    for op in graph.ops:
        number, held = max((ready[value] for value in op.inputs), default=0), op not in left
        if op.eqn.effects:
            number = last_effect = max(number, last_effect) | 1
        if not held or op.name not in FUSED_COST or not kept.isdisjoint(op.outputs):
            number = numbers[op] = number + number % 2 if held else number | 1
        ready.update(dict.fromkeys(op.outputs, number))
    return numbers


def stages(graph: Graph, stored: set[Value]) -> list[Stage]:
    """Only what is in memory anyway passes between them. The rest is computed where it is read."""
    numbers, wanted, found = _numbers(graph, stored), dict.fromkeys(graph.outputs), []
    # XLA simplifies floats across operations, as in a / (b / c), so each reader must see them all.
    in_kernels = (op for op in numbers if numbers[op] % 2 == 0 and stored.isdisjoint(op.outputs))
    repeated = set(filter(is_arithmetic_on_floats, in_kernels))
    for number in sorted(set(numbers.values()), reverse=True):
        outputs = [value for value in wanted if value.maker and numbers.get(value.maker) == number]
        read, ops = dict.fromkeys(outputs), []
        for op in reversed(graph.ops):
            is_needed = op.eqn.effects or not read.keys().isdisjoint(op.outputs)
            if is_needed and (numbers.get(op, number) == number or op in repeated):
                read.update(dict.fromkeys(op.inputs))
                ops.append(op)
        made = {value for op in ops for value in op.outputs}
        inputs = [value for value in read if value not in made and value.constant is None]
        wanted.update(dict.fromkeys(inputs))
        # XLA makes one kernel of a single expression by itself.
        has_loops = any(op.name not in FUSED_COST or op.outputs[0] in stored for op in ops)
        found.append(Stage(Graph(inputs, ops[::-1], outputs), number % 2 == 0 and has_loops))
    return found[::-1]
