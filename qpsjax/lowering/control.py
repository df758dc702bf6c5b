"""Loops and conditionals, built again around new bodies."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array, lax

from qpsjax.lowering.graph import Op

Arrays = list[Array]
Body = Callable[[Arrays], Arrays]


class ScanParts(NamedTuple):
    constants: Arrays
    carry: Arrays
    rows: Arrays


def scan_parts(op: Op, arrays: Arrays) -> ScanParts:
    """Told apart by their shapes, as the parameters that say so differ between releases of JAX."""
    body = op.params["jaxpr"]
    whole = sum(a.aval.ndim == b.ndim for a, b in zip(op.inputs, body.in_avals, strict=True))
    carried = sum(a.aval.ndim == b.ndim for a, b in zip(op.outputs, body.out_avals, strict=True))
    return ScanParts(arrays[: whole - carried], arrays[whole - carried : whole], arrays[whole:])


def while_parts(op: Op, arrays: Arrays) -> tuple[Arrays, Arrays, Arrays]:
    """The test's constants, the body's, and the carry."""
    first = op.params["cond_nconsts"]
    second = first + op.params["body_nconsts"]
    return arrays[:first], arrays[first:second], arrays[second:]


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


def with_bodies(op: Op, bodies: list[Body], arrays: Arrays) -> Arrays:
    return {"scan": _scan, "while": _while, "cond": _cond}[op.name](op, bodies, arrays)
