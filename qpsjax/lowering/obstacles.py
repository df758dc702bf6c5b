"""What keeps a program out of one kernel, and what to use instead."""

from collections.abc import Iterable
from typing import Any

from qpsjax.lowering.admission import has_disabled_types, has_known_type, is_admitted
from qpsjax.lowering.graph import Op, Rules, flattened
from qpsjax.lowering.operations import FUSED_COST, untested_parameters
from qpsjax.lowering.options import Strategy
from qpsjax.lowering.rules import RULES

_IN_ORDER = "whose order decides its rounding; add whole numbers, or draw with blocks.draw_outputs"
_ADVICE = {
    "reduce_sum": f"a sum of floats, {_IN_ORDER}",
    "cumsum": f"a running sum of floats, {_IN_ORDER}",
    "dot_general": "a matrix product; for whole numbers, multiply and sum",
    "sort": "an unstable sort, or one of keys; leave stable=True, and sort numbers",
    "scatter": "`.at[].apply`, or windows that overlap; use .set, .add, .min or .max",
    "random": "random numbers of another kind; use the key as given, and JAX's default Threefry",
    "callback": "a call back to Python, such as jax.debug.print; leave it out",
}


def _described(op: Op) -> str:
    odd = [value.aval for value in op.inputs + op.outputs if not has_known_type(value)]
    if op.name in ("random_bits", "random_split", "random_fold_in") or "key<" in str(odd):
        return _ADVICE["random"]
    if odd:
        return (
            f"a value of type {odd[0].str_short().partition('[')[0]}; use bool, integers or float32"
        )
    if op.name in FUSED_COST and (untested := untested_parameters(op.eqn)):
        return f"the operation {op.name} with `{untested[0]}`; leave that parameter out"
    kind = "callback" if "callback" in op.name or op.name.startswith("debug") else op.name
    return _ADVICE.get(kind, f"the operation {op.name}; write it with arithmetic and indexing")


def obstacles_in(jaxpr: Any) -> tuple[str, ...]:
    """A description of each thing that keeps a program out of one kernel, with a remedy."""
    if has_disabled_types(jaxpr):
        return ("64-bit values from `jax.enable_x64`; use 32 bits, or enable them everywhere",)
    replacements, shortcuts = RULES[Strategy.ONE_KERNEL]
    graph = flattened(jaxpr, Rules(shortcuts=shortcuts))

    def is_replaced(op: Op) -> bool:
        rule = replacements.get(op.name)
        return rule is not None and not untested_parameters(op.eqn) and rule(op) is not None

    left = (op for op in graph.walk() if not is_admitted(op) and not is_replaced(op))
    return tuple(dict.fromkeys(map(_described, left)))


def advice(name: str, obstacles: Iterable[str]) -> str:
    """The warning that tells a user what slows the code of this name down."""
    listed = "".join(f"\n  - {obstacle}" for obstacle in dict.fromkeys(obstacles))
    return f"{name} could run faster on a CPU. It has{listed}"
