"""Faster ways to do what an operation does, each in plain JAX, and the strategies that use them."""

from typing import Any

from qpsjax.lowering.graph import Graph, Rules, flattened
from qpsjax.lowering.options import Strategy
from qpsjax.lowering.rules import gathers, loops, random, reductions, scatters, shapes, sorting

_EVERYWHERE = shapes.EVERYWHERE | loops.EVERYWHERE
_SHORTCUTS = shapes.SHORTCUTS | scatters.SHORTCUTS
_IN_MANY_KERNELS = (
    _EVERYWHERE | reductions.IN_MANY_KERNELS | gathers.IN_MANY_KERNELS | scatters.IN_MANY_KERNELS
)
_SHORTCUTS_IN_MANY_KERNELS = _SHORTCUTS | loops.SHORTCUTS_IN_MANY_KERNELS
RULES = {
    Strategy.ONE_KERNEL: Rules(
        _EVERYWHERE
        | random.ON_A_CPU
        | shapes.IN_ONE_KERNEL
        | reductions.IN_ONE_KERNEL
        | gathers.IN_ONE_KERNEL
        | scatters.IN_ONE_KERNEL
        | sorting.IN_ONE_KERNEL,
        _SHORTCUTS | loops.SHORTCUTS_IN_ONE_KERNEL,
    ),
    Strategy.PORTABLE: Rules(_IN_MANY_KERNELS | random.ON_A_CPU, _SHORTCUTS_IN_MANY_KERNELS),
    Strategy.ACCELERATOR: Rules(
        _IN_MANY_KERNELS | random.ON_AN_ACCELERATOR,
        _SHORTCUTS_IN_MANY_KERNELS | shapes.SHORTCUTS_ON_AN_ACCELERATOR,
    ),
}


def rewritten_graph(strategy: Strategy, jaxpr: Any) -> Graph:
    """The graph of a jaxpr, with the rules of this strategy applied."""
    replacements, shortcuts = RULES[strategy]
    graph = flattened(jaxpr, RULES[strategy])
    if strategy is not Strategy.ONE_KERNEL or not any(
        map(reductions.is_float_reduction, graph.walk())
    ):
        return graph
    # XLA may give a whole softmax to a library that rounds in its own way, so it must see it all.
    return flattened(jaxpr, Rules({**replacements, **reductions.BESIDE_FLOAT_SUMS}, shortcuts))
