"""Runs a traced program again, in a faster form that gives the same numbers."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import jaxpr_as_fun

from qpsjax.lowering import many_kernels, tracing
from qpsjax.lowering.admission import has_disabled_types
from qpsjax.lowering.forms import Form
from qpsjax.lowering.lanes import Lanes
from qpsjax.lowering.one_kernel import OneKernel
from qpsjax.lowering.rules import graph_in


def replay(traced: tracing.Trace, form: Form, *arguments: Any, lockstep: int = 1) -> Any:
    """What the traced function gives for these arguments. Apply no `vmap` or `grad` to this.

    `lockstep` is the size of a `vmap` inside it, if there is one.
    """
    arrays = jax.tree.leaves(arguments)
    if form is Form.PLAIN or has_disabled_types(traced.jaxpr):
        results = jaxpr_as_fun(traced.jaxpr)(*arrays)
    else:
        run = {
            Form.ONE_KERNEL: OneKernel(Lanes(lockstep)).run,
            Form.PORTABLE: many_kernels.anywhere,
            Form.ACCELERATOR: many_kernels.on_an_accelerator,
        }[form]
        results = run(graph_in(form, traced.jaxpr), arrays)
    return jax.tree.unflatten(jax.tree.structure(traced.result), results)


def rewritten(
    function: Callable[..., Any], form: Form, moment: int = 0, lockstep: int = 1
) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        traced = tracing.trace(function, *arguments, moment=moment)
        return replay(traced, form, *arguments, lockstep=lockstep)

    return run
