"""Runs a graph's operations in order under the current trace, and rebuilds its loops."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.lowering import varying
from qpsjax.lowering.graph import Arrays, Graph, Op, Value, scan_parts, while_parts
from qpsjax.lowering.rules.random import threefry

Body = Callable[[Arrays], Arrays]
Runner = Callable[[Graph, Arrays], Arrays]


def _scan(op: Op, bodies: list[Body], arrays: Arrays) -> Arrays:
    (body,), (constants, carry, rows) = bodies, scan_parts(op, arrays)

    def turn(now: Arrays, row: Arrays) -> tuple[Arrays, Arrays]:
        made = body([*constants, *now, *row])
        return made[: len(carry)], made[len(carry) :]

    options = {name: op.params[name] for name in ("length", "reverse", "unroll")}
    last, stacked = lax.scan(turn, carry, rows, **options)
    return [*last, *stacked]


def _while(op: Op, bodies: list[Body], arrays: Arrays) -> Arrays:
    (test, body), (for_test, for_body, carry) = bodies, while_parts(op, arrays)
    return lax.while_loop(
        lambda now: test([*for_test, *now])[0], lambda now: body([*for_body, *now]), carry
    )


def _cond(op: Op, bodies: list[Body], arrays: Arrays) -> Arrays:
    index, *operands = arrays
    if not (platforms := op.params.get("branches_platforms")):
        return lax.switch(index, bodies, operands)
    pairs = zip(platforms, bodies, strict=True)
    by_name = {name: body for names, body in pairs for name in names or ["default"]}
    return lax.platform_dependent(operands, **by_name)


def _with_bodies(op: Op, bodies: list[Body], arrays: Arrays) -> Arrays:
    return {"scan": _scan, "while": _while, "cond": _cond}[op.name](op, bodies, arrays)


def outputs_of(graph: Graph, made: dict[Value, Array]) -> Arrays:
    """The arrays of a graph's outputs, given those that its operations have made."""
    return [jnp.asarray(made.get(value, value.constant)) for value in graph.outputs]


def evaluate(graph: Graph, step: Callable[[Op, Arrays], Arrays], arrays: Arrays) -> Arrays:
    """The outputs of a graph for these inputs, where `step` runs each operation."""
    made, axes = dict(zip(graph.inputs, arrays, strict=True)), varying.axes_of(arrays)
    for op in graph.ops:
        inputs = varying.along(axes, [made.get(value, value.constant) for value in op.inputs])
        made.update(zip(op.outputs, step(op, inputs), strict=True))
    return varying.along(axes, outputs_of(graph, made))


def apply(run_body: Runner, op: Op, arrays: Arrays) -> Arrays:
    """The outputs of one operation. `run_body` runs the bodies of a loop or a conditional."""
    if op.bodies:
        bodies: list[Body] = [functools.partial(run_body, body) for body in op.bodies]
        return _with_bodies(op, bodies, arrays)
    return threefry(*arrays) if op.name == "threefry2x32" else op.bind(*arrays)


def as_written(graph: Graph, arrays: Arrays) -> Arrays:
    """The outputs of a graph, with every operation run as it stands."""
    return evaluate(graph, functools.partial(apply, as_written), arrays)
