"""Runs a graph's operations in order, under the current trace."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from qpsjax.lowering import control, varying
from qpsjax.lowering.control import Arrays
from qpsjax.lowering.graph import Graph, Op, Value
from qpsjax.lowering.rules.random import threefry

Runner = Callable[[Graph, Arrays], Arrays]


def outputs_of(graph: Graph, made: dict[Value, Array]) -> Arrays:
    return [jnp.asarray(made.get(value, value.constant)) for value in graph.outputs]


def evaluate(graph: Graph, step: Callable[[Op, Arrays], Arrays], arrays: Arrays) -> Arrays:
    made, axes = dict(zip(graph.inputs, arrays, strict=True)), varying.axes_of(arrays)
    for op in graph.ops:
        inputs = varying.along(axes, [made.get(value, value.constant) for value in op.inputs])
        made.update(zip(op.outputs, step(op, inputs), strict=True))
    return varying.along(axes, outputs_of(graph, made))


def apply(run_body: Runner, op: Op, arrays: Arrays) -> Arrays:
    if op.bodies:
        bodies: list[control.Body] = [functools.partial(run_body, body) for body in op.bodies]
        return control.with_bodies(op, bodies, arrays)
    return threefry(*arrays) if op.name == "threefry2x32" else op.bind(*arrays)


def as_written(graph: Graph, arrays: Arrays) -> Arrays:
    return evaluate(graph, functools.partial(apply, as_written), arrays)
