"""Loops and conditionals whose course is known, and those that `vmap` has made."""

import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun

from qpsjax.lowering import hints
from qpsjax.lowering.graph import (
    Arrays,
    Inline,
    Op,
    Replacement,
    Rule,
    Shortcut,
    Value,
    scan_parts,
    while_parts,
)


def _unrolled_scan(op: Op) -> Replacement | None:
    """Spelled out here, so that what to store is decided across its turns."""
    length, order = op.params["length"], -1 if op.params["reverse"] else 1

    def unrolled(*arrays: Array) -> Arrays:
        (constants, carry, rows), made = scan_parts(op, list(arrays)), []
        for turn in range(length)[::order]:
            row = [lax.index_in_dim(array, turn, keepdims=False) for array in rows]
            results = jaxpr_as_fun(op.params["jaxpr"])(*constants, *carry, *row)
            carry = results[: len(carry)]
            made.append(results[len(carry) :])
        return [*carry, *(jnp.stack(column[::order]) for column in zip(*made, strict=True))]

    return unrolled if 0 < length <= (op.params["unroll"] or length) else None


def _batched_while(op: Op) -> Replacement | None:
    """Under `vmap` the test gives a flag for each replica, and one that is done keeps its carry."""
    test, body = (jaxpr_as_fun(op.params[name]) for name in ("cond_jaxpr", "body_jaxpr"))

    def together(*arrays: Array) -> Arrays:
        for_test, for_body, carry = while_parts(op, list(arrays))

        def turn(now: tuple[Array, Arrays]) -> tuple[Array, Arrays]:
            going, before = now
            after = [
                lax.select(lax.broadcast_in_dim(going, new.shape, range(going.ndim)), new, old)
                for new, old in zip(body(*for_body, *before), before, strict=True)
            ]
            return test(*for_test, *after)[0], after

        start = test(*for_test, *carry)[0], carry
        return lax.while_loop(lambda now: now[0].any(), turn, start)[1]

    return together if op.params["cond_jaxpr"].out_avals[0].shape else None


def _cpus_branch(op: Op, inline: Inline) -> list[Value] | None:
    platforms = op.params.get("branches_platforms") or ()
    for names, branch in zip(platforms, op.params["branches"], strict=False):
        if names is None or "cpu" in names:
            return inline(branch, op.inputs[1:])
    return None


def _optional_branch(op: Op, inline: Inline) -> list[Value] | None:
    """Among many kernels, skipping work costs more than doing it."""
    clamp = op.inputs[0].producer
    hint = clamp and clamp.name == "clamp" and clamp.inputs[1].producer
    if hint and hint.name == "name" and hint.params["name"] == hints.OPTIONAL:
        return inline(op.params["branches"][1], op.inputs[1:])
    return None


def _other_hints(op: Op, inline: Inline) -> list[Value] | None:
    return None if op.params["name"] == hints.STORED else op.inputs


EVERYWHERE: dict[str, Rule] = {"scan": _unrolled_scan, "while": _batched_while}
SHORTCUTS_IN_ONE_KERNEL: dict[str, Shortcut] = {"cond": _cpus_branch, "name": _other_hints}
SHORTCUTS_IN_MANY_KERNELS: dict[str, Shortcut] = {"cond": _optional_branch}
