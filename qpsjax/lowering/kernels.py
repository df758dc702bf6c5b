"""Tells XLA where a kernel, or a loop inside one, should end. None of it changes a result.

On a CPU, XLA runs a slot as some fifty small kernels. Compiling them takes longer than compiling
one large one, and calling them costs as much as their work unless many replicas share each call.
"""

import functools
from collections.abc import Callable

import jax
import numpy as np
from jax import Array, lax
from jax.experimental.layout import Layout, with_layout_constraint
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core.primitives import copy_p

from qpsjax.lowering import keys
from qpsjax.lowering.graph import Arrays


def as_one_kernel(function: Callable[[Arrays], Arrays], arrays: Arrays) -> Arrays:
    """`function(arrays)`, as one kernel. XLA may abort on what `admission.py` does not list."""
    # Two calls deep, as XLA also aborts on an argument of the outer one that nothing reads.
    inner = functools.partial(_call, function, inlineable=False)
    return _call(inner, arrays, inlineable=False, xla_cpu_small_call=True)


def _call(function: Callable[[Arrays], Arrays], arrays: Arrays, **attributes: bool) -> Arrays:
    # The attributes go to whatever made the first result, so the function must make that one.
    first, *others = jax.jit(function)(arrays)
    return [set_xla_metadata(first, **attributes), *others]


def _on_numbers(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda array: keys.from_numbers(function(keys.as_numbers(array)), like=array)


@jax.jit
def _itself(array: Array) -> Array:
    return copy_p.bind(array)  # JAX would drop a call that only returns its argument


@_on_numbers
def end_loop(array: Array) -> Array:
    """The same array, after which XLA must start a new loop inside one kernel.

    A kernel cannot hold a barrier, but it can hold a call. Nothing is copied.
    """
    if array.dtype == bool and array.size > 1:  # as bytes they would be packed and unpacked
        return lax.lt(end_loop(lax.neg(lax.convert_element_type(array, np.int32))), np.int32(0))
    return set_xla_metadata(_itself(array), inlineable=False)


def _unchanged(array: Array) -> Array:
    return array


@_on_numbers
def end_kernel(array: Array) -> Array:
    """The same array, which a CPU then stores instead of computing it again in every reader."""
    return lax.platform_dependent(array, cpu=lax.optimization_barrier, default=_unchanged)


def pin_row_major(array: Array) -> Array:
    """The same array, with its layout fixed as row by row on CUDA."""
    pinned = functools.partial(with_layout_constraint, layouts=Layout(tuple(range(array.ndim))))
    return lax.platform_dependent(array, cuda=pinned, default=_unchanged)
