"""The strategy for a CPU: a graph as one kernel, or as few as can hold it.

A graph is split into stages around what no kernel can hold, so that the rest still runs in kernels.
"""

import collections
import dataclasses
import functools
from typing import NamedTuple

from qpsjax.lowering import kernels, storing
from qpsjax.lowering.admission import is_arithmetic_on_floats, left_to_xla
from qpsjax.lowering.evaluation import apply, evaluate, outputs_of
from qpsjax.lowering.graph import Arrays, Graph, Op, Value
from qpsjax.lowering.kernels import end_loop
from qpsjax.lowering.lockstep import ReplicasLast
from qpsjax.lowering.operations import FUSED_COST, SCALAR_LOOPS

_WORTH_A_LOOP = 4  # instructions for each entry


class _Stage(NamedTuple):
    graph: Graph
    is_kernel: bool


def _stage_numbers(graph: Graph, stored: set[Value]) -> dict[Op, int]:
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


def _stages(graph: Graph, stored: set[Value]) -> list[_Stage]:
    """The stages of a graph. Only what is in memory anyway passes between them."""
    numbers, wanted, found = _stage_numbers(graph, stored), dict.fromkeys(graph.outputs), []
    # XLA simplifies floats across operations, as in a / (b / c), so each reader must see them all.
    in_kernels = (op for op in numbers if numbers[op] % 2 == 0 and stored.isdisjoint(op.outputs))
    repeated = set(filter(is_arithmetic_on_floats, in_kernels))
    for number in sorted(set(numbers.values()), reverse=True):
        outputs = [
            value for value in wanted if value.producer and numbers.get(value.producer) == number
        ]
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
        found.append(_Stage(Graph(inputs, ops[::-1], outputs), number % 2 == 0 and has_loops))
    return found[::-1]


def _is_in_memory(value: Value, stored: set[Value]) -> bool:
    if value in stored or (producer := value.producer) is None or producer.name not in FUSED_COST:
        return True
    is_column = (
        producer.name == "reshape" and producer.inputs[0].aval.shape == value.aval.shape[:-1]
    )
    return is_column and _is_in_memory(producer.inputs[0], stored)


@dataclasses.dataclass(frozen=True)
class OneKernel:
    """The runner of graphs as one kernel, for one layout of the replicas."""

    layout: ReplicasLast

    def run(self, graph: Graph, arrays: Arrays) -> Arrays:
        """The outputs of a graph, computed in as few kernels as can hold it."""
        stored = storing.values_to_store(graph, _WORTH_A_LOOP)
        made = dict(zip(graph.inputs, arrays, strict=True))
        for part, is_kernel in _stages(graph, stored):
            given = [made[value] for value in part.inputs]
            if is_kernel:
                inside = functools.partial(self._run_in_kernel, part, stored=stored)
                results = kernels.as_one_kernel(inside, given)
            else:
                results = evaluate(part, functools.partial(apply, self.run), given)
            made.update(zip(part.outputs, results, strict=True))
        return outputs_of(graph, made)

    def _run_in_kernel(
        self, graph: Graph, arrays: Arrays, stored: set[Value] | None = None
    ) -> Arrays:
        """`_run_transposed`, for inputs and outputs that have their replicas first."""
        results = self._run_transposed(graph, self.layout.transpose(graph.inputs, arrays), stored)
        return self.layout.transpose_back(graph.outputs, results)

    def _run_transposed(
        self, graph: Graph, arrays: Arrays, stored: set[Value] | None = None
    ) -> Arrays:
        """Runs a graph inside a kernel, on arrays in `self.layout`."""
        chosen = storing.values_to_store(graph, _WORTH_A_LOOP) if stored is None else stored
        chosen = chosen | storing.results_of_loops(graph)

        def step(op: Op, arrays: Arrays) -> Arrays:
            arrays = self.layout.with_constants(op.inputs, arrays)
            if op.name in SCALAR_LOOPS or op.name == "name":
                pairs = zip(op.inputs, arrays, strict=True)
                arrays = [a if _is_in_memory(value, chosen) else end_loop(a) for value, a in pairs]
            if op.name in ("while", "cond"):
                results = apply(self._run_transposed, op, arrays)
            else:
                results = self.layout.apply(
                    op, functools.partial(apply, self._run_in_kernel, op), arrays
                )
            made = zip(op.outputs, results, strict=True)
            return [end_loop(array) if value in chosen else array for value, array in made]

        return self.layout.with_constants(graph.outputs, evaluate(graph, step, arrays))
