"""Runs a program with its floats rounded a little differently, to see what depends on rounding.

XLA may round one calculation in several ways, so two correct compilations of a program can
disagree. If they disagree where these runs all agree, one of them is wrong.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from qpsjax.lowering.evaluation import apply, evaluate
from qpsjax.lowering.graph import Arrays, Graph, Op, Rules, flattened
from qpsjax.lowering.operations import EXACT, EXACT_ON_WHOLE_NUMBERS
from qpsjax.lowering.tracing import TracedFunction

_MOST_STEPS = 8  # by which a float moves up or down, each of its relative precision
_DRAWS = 4099  # used in a circle, as a draw for each operation would take long to compile


def _nudged(op: Op, array: Array, steps: Array) -> Array:
    precision = jnp.finfo(array.dtype)
    nudged = array * (1 + steps.astype(precision.dtype) * precision.eps)
    if op.name not in EXACT_ON_WHOLE_NUMBERS:
        return nudged
    is_whole = (array == jnp.round(array)) & (abs(array) < 1 / precision.eps)
    return jnp.where(is_whole, array, nudged)


def with_other_rounding(traced: TracedFunction, key: Array, *arguments: Any) -> Any:
    """The traced function's result if each float that may be rounded is moved at random."""
    draws = jax.random.randint(key, (_DRAWS,), -_MOST_STEPS, _MOST_STEPS + 1)
    used = 0

    def next_steps(array: Array) -> Array:
        nonlocal used
        used += array.size
        return jnp.resize(jnp.roll(draws, used), array.shape)

    def run(graph: Graph, arrays: Arrays) -> Arrays:
        return evaluate(graph, step, arrays)

    def nudged(op: Op, arrays: Arrays) -> Arrays:
        return [
            _nudged(op, array, next_steps(array))
            if jnp.issubdtype(array.dtype, jnp.inexact)
            else array
            for array in arrays
        ]

    def step(op: Op, arrays: Arrays) -> Arrays:
        if op.bodies or op.name in EXACT:
            return apply(run, op, arrays)
        if op.name in EXACT_ON_WHOLE_NUMBERS:  # the error of a sum is as large as its terms'
            arrays = nudged(op, arrays)
        return nudged(op, apply(run, op, arrays))

    results = run(flattened(traced.jaxpr, Rules()), jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(traced.result), results)
