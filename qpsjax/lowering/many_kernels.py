"""The forms in which XLA itself divides a graph into kernels."""

from qpsjax.lowering import hints, kernels, storing
from qpsjax.lowering.control import Arrays
from qpsjax.lowering.evaluation import apply, evaluate
from qpsjax.lowering.graph import Graph, Op

_WORTH_A_KERNEL = 12  # instructions for each entry


def anywhere(graph: Graph, arrays: Arrays) -> Arrays:
    stored = storing.values_to_store(graph, _WORTH_A_KERNEL)

    def step(op: Op, arrays: Arrays) -> Arrays:
        made = zip(op.outputs, apply(anywhere, op, arrays), strict=True)
        return [kernels.end_kernel(array) if value in stored else array for value, array in made]

    return evaluate(graph, step, arrays)


def on_an_accelerator(graph: Graph, arrays: Arrays) -> Arrays:
    def step(op: Op, arrays: Arrays) -> Arrays:
        if op.name == "name" and op.params["name"] == hints.ROW_MAJOR:
            return [kernels.pin_row_major(*arrays)]
        return apply(on_an_accelerator, op, arrays)

    return evaluate(graph, step, arrays)
