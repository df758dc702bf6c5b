"""Runs a traced function again by one of the strategies, faster and with the same numbers."""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jax.extend.core import jaxpr_as_fun

from qpsjax.lowering import hints, kernels, storing, tracing
from qpsjax.lowering.admission import has_disabled_types
from qpsjax.lowering.evaluation import apply, evaluate
from qpsjax.lowering.graph import Arrays, Graph, Op
from qpsjax.lowering.lockstep import ReplicasLast
from qpsjax.lowering.one_kernel import OneKernel
from qpsjax.lowering.options import Strategy
from qpsjax.lowering.rules import rewritten_graph

_WORTH_A_KERNEL = 12  # instructions for each entry


def _run_portably(graph: Graph, arrays: Arrays) -> Arrays:
    stored = storing.values_to_store(graph, _WORTH_A_KERNEL)

    def step(op: Op, arrays: Arrays) -> Arrays:
        made = zip(op.outputs, apply(_run_portably, op, arrays), strict=True)
        return [kernels.end_kernel(array) if value in stored else array for value, array in made]

    return evaluate(graph, step, arrays)


def _run_on_accelerator(graph: Graph, arrays: Arrays) -> Arrays:
    def step(op: Op, arrays: Arrays) -> Arrays:
        if op.name == "name" and op.params["name"] == hints.ROW_MAJOR:
            return [kernels.pin_row_major(*arrays)]
        if op.name == "name" and op.params["name"] == hints.READ_FIRST:
            return [lax.optimization_barrier(*arrays)]
        return apply(_run_on_accelerator, op, arrays)

    return evaluate(graph, step, arrays)


def replay(
    traced: tracing.TracedFunction, strategy: Strategy, *arguments: Any, lockstep: int = 1
) -> Any:
    """The traced function's result for these arguments. Apply no `vmap` or `grad` to this.

    `lockstep` is the size of a `vmap` inside it, if there is one.
    """
    arrays = jax.tree.leaves(arguments)
    if strategy is Strategy.PLAIN or has_disabled_types(traced.jaxpr):
        results = jaxpr_as_fun(traced.jaxpr)(*arrays)
    else:
        run = {
            Strategy.ONE_KERNEL: OneKernel(ReplicasLast(lockstep)).run,
            Strategy.PORTABLE: _run_portably,
            Strategy.ACCELERATOR: _run_on_accelerator,
        }[strategy]
        results = run(rewritten_graph(strategy, traced.jaxpr), arrays)
    return jax.tree.unflatten(jax.tree.structure(traced.result), results)


def rewritten(
    function: Callable[..., Any], strategy: Strategy, code_version: int = 0, lockstep: int = 1
) -> Callable[..., Any]:
    """The function as one that is traced, and then replayed by this strategy, in each call."""

    def run(*arguments: Any) -> Any:
        traced = tracing.trace(function, *arguments, code_version=code_version)
        return replay(traced, strategy, *arguments, lockstep=lockstep)

    return run
