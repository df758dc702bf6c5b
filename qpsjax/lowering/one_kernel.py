"""The form for a CPU: a graph as one kernel, or as few as can hold it."""

import dataclasses
import functools

from qpsjax.lowering import kernels, storing
from qpsjax.lowering.control import Arrays
from qpsjax.lowering.evaluation import apply, evaluate, outputs_of
from qpsjax.lowering.graph import Graph, Op, Value
from qpsjax.lowering.kernels import end_loop
from qpsjax.lowering.lanes import Lanes
from qpsjax.lowering.operations import FUSED_COST, SCALAR_LOOPS
from qpsjax.lowering.stages import stages

_WORTH_A_LOOP = 4  # instructions for each entry


def _is_in_memory(value: Value, stored: set[Value]) -> bool:
    if value in stored or (maker := value.maker) is None or maker.name not in FUSED_COST:
        return True
    is_column = maker.name == "reshape" and maker.inputs[0].aval.shape == value.aval.shape[:-1]
    return is_column and _is_in_memory(maker.inputs[0], stored)


@dataclasses.dataclass(frozen=True)
class OneKernel:
    lanes: Lanes

    def run(self, graph: Graph, arrays: Arrays) -> Arrays:
        stored = storing.values_to_store(graph, _WORTH_A_LOOP)
        made = dict(zip(graph.inputs, arrays, strict=True))
        for part, is_kernel in stages(graph, stored):
            given = [made[value] for value in part.inputs]
            if is_kernel:
                inside = functools.partial(self._straight, part, stored=stored)
                results = kernels.as_one_kernel(inside, given)
            else:
                results = evaluate(part, functools.partial(apply, self.run), given)
            made.update(zip(part.outputs, results, strict=True))
        return outputs_of(graph, made)

    def _straight(self, graph: Graph, arrays: Arrays, stored: set[Value] | None = None) -> Arrays:
        """`_turned`, from straight arrays to straight ones."""
        results = self._turned(graph, self.lanes.turned(graph.inputs, arrays), stored)
        return self.lanes.straight(graph.outputs, results)

    def _turned(self, graph: Graph, arrays: Arrays, stored: set[Value] | None = None) -> Arrays:
        """Runs a graph inside a kernel."""
        chosen = storing.values_to_store(graph, _WORTH_A_LOOP) if stored is None else stored
        chosen = chosen | storing.results_of_loops(graph)

        def step(op: Op, arrays: Arrays) -> Arrays:
            arrays = self.lanes.with_constants(op.inputs, arrays)
            if op.name in SCALAR_LOOPS or op.name == "name":
                pairs = zip(op.inputs, arrays, strict=True)
                arrays = [a if _is_in_memory(one, chosen) else end_loop(a) for one, a in pairs]
            if op.name in ("while", "cond"):
                results = apply(self._turned, op, arrays)
            else:
                results = self.lanes.apply(op, functools.partial(apply, self._straight, op), arrays)
            made = zip(op.outputs, results, strict=True)
            return [end_loop(array) if value in chosen else array for value, array in made]

        return self.lanes.with_constants(graph.outputs, evaluate(graph, step, arrays))
