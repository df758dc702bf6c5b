"""Hints to XLA on where one kernel should end and the next begin. None changes a result.

On a CPU, XLA runs a slot as some fifty small kernels, and calling them costs as much as their work
unless many replicas share each call. `as_one_kernel` has a whole loop of slots compiled as a single
function instead, which makes one replica as efficient as many.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array, lax
from jax.experimental.layout import Layout, with_layout_constraint
from jax.experimental.xla_metadata import set_xla_metadata

Carry = TypeVar("Carry")

# Part of the key of JAX's tracing caches, so the two forms of a function never mix.
_one_kernel = jax.make_user_context(default_value=False)
# Off in `qpsjax.pure`, since `jax.export` refuses a layout constraint.
pinning_layouts = jax.make_user_context(default_value=False)


def in_one_kernel() -> bool:
    return _one_kernel.value


def as_one_kernel(loop: Callable[[Carry], Carry], carry: Carry) -> Carry:
    """`loop(carry)` for a CPU. It may not scatter, sort or call out, but through `batching`."""
    with _one_kernel(True):
        # Two calls deep, as XLA aborts on an argument of the outer one that nothing reads.
        inner = functools.partial(_call, loop, inlineable=False)
        return _call(inner, carry, inlineable=False, xla_cpu_small_call=True)


def _call(function: Callable[[Carry], Carry], carry: Carry, **attributes: bool) -> Carry:
    # The attributes go to whatever made the first result, so the function must change that one.
    (first, *others), tree = jax.tree.flatten(jax.jit(function)(carry))
    return jax.tree.unflatten(tree, [set_xla_metadata(first, **attributes), *others])


def once(value: Carry) -> Carry:
    """Stores `value`, which XLA's CPU backend would compute again in every loop that reads it.

    On a GPU, computing it again is cheaper than the extra kernel.
    """
    if in_one_kernel():
        return jax.tree.map(stored, value)
    return lax.platform_dependent(value, cpu=lax.optimization_barrier, default=_unchanged)


def row_major(array: Array) -> Array:
    """Pins the layout on a GPU, where XLA would transpose a matrix to suit a vector beside it."""
    if in_one_kernel() or not pinning_layouts.value:
        return array
    pinned = functools.partial(with_layout_constraint, layouts=Layout(tuple(range(array.ndim))))
    return lax.platform_dependent(array, cuda=pinned, default=_unchanged)


def stored(array: Array) -> Array:
    """`once`, but only inside one kernel, where another loop costs next to nothing."""
    # Such a kernel cannot hold a barrier, but it can hold a call.
    return set_xla_metadata(_itself(array), inlineable=False) if in_one_kernel() else array


@jax.jit
def _itself(array: Array) -> Array:
    return lax.max(array, array)  # JAX would drop a call that only returns its argument


def _unchanged(value: Carry) -> Carry:
    return value


def compiler_options(platform: str) -> dict[str, Any]:
    """For speed alone."""
    if platform in ("gpu", "cuda"):
        # Loops too go into CUDA graphs, where no launch and no loop's test waits for the host.
        return {"xla_gpu_enable_command_buffer": "FUSION,CONDITIONAL,WHILE"}
    # In JAX 0.10 the first pass drops the barriers of `once` before fusing. The second splits
    # kernels over threads, when each core already has a device of its own.
    passes = "cse_barrier_expander,cpu-parallel-task-assigner"
    if jax.__version_info__ < (0, 12):  # where this pass fails on a loop that kept its barriers
        passes += ",small-while-loop-hoisting"
    options = {"xla_disable_hlo_passes": passes, "xla_cpu_prefer_vector_width": 512}
    return options if platform == "cpu" else {}
