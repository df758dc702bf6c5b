"""Reductions, `argmax` and running sums, as operations on whole slices, which are vectorised.

Sums and products of floats stay as they are, since their order decides their rounding.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.lowering.admission import has_known_type
from qpsjax.lowering.graph import Op, Replacement, Rule
from qpsjax.lowering.hints import stored
from qpsjax.lowering.operations import LANES
from qpsjax.lowering.rules.order import as_floats, nan_at_end, numeric_order

Combine = Callable[[Array, Array], Array]

_REDUCTIONS: dict[str, tuple[Combine, Callable[[Array, tuple[int, ...]], Array]]] = {
    "reduce_sum": (lax.add, lax.reduce_sum),
    "reduce_prod": (lax.mul, lax.reduce_prod),
    "reduce_max": (lax.max, lax.reduce_max),
    "reduce_min": (lax.min, lax.reduce_min),
    "reduce_or": (lax.bitwise_or, lax.reduce_or),
    "reduce_and": (lax.bitwise_and, lax.reduce_and),
    "reduce_xor": (lax.bitwise_xor, lax.reduce_xor),
}
_RUNNING: dict[str, Combine] = {
    "cumsum": lax.add,
    "cumprod": lax.mul,
    "cummax": lax.max,
    "cummin": lax.min,
}
_FEW = 8  # slices in one expression


def is_float_reduction(op: Op) -> bool:
    """Whether an operation is a reduction that gives floats."""
    return op.name in _REDUCTIONS and jnp.issubdtype(op.outputs[0].aval.dtype, jnp.inexact)


def _is_order_free(op: Op) -> bool:
    (operand,) = op.inputs
    is_exact = op.name.endswith(("max", "min")) or operand.aval.dtype.kind != "f"
    return has_known_type(operand) and operand.aval.size > 0 and is_exact


def _folded(combine: Combine, array: Array, axis: int, width: int, count: int) -> Array:
    """Combines the first `count` slices of this width."""
    parts = (lax.slice_in_dim(array, n * width, (n + 1) * width, axis=axis) for n in range(count))
    return functools.reduce(combine, parts)


def _spelled_out(op: Op, axis: int) -> Replacement:
    combine = _REDUCTIONS[op.name][0]
    return lambda x: lax.squeeze(_folded(combine, x, axis, 1, x.shape[axis]), [axis])


def _few_rows(op: Op) -> Replacement | None:
    """A reduction would be a kernel of its own."""
    axes, shape = op.params["axes"], op.inputs[0].aval.shape
    if len(axes) == 1 and axes[0] < len(shape) - 1 and shape[axes[0]] <= _FEW:
        return _spelled_out(op, axes[0]) if _is_order_free(op) else None
    return None


def _by_slices(op: Op) -> Replacement | None:
    (combine, reduce), shape = _REDUCTIONS[op.name], op.inputs[0].aval.shape
    if not op.params["axes"]:
        return lambda x: x
    if not _is_order_free(op):
        return None
    if op.inputs[0].aval.dtype.kind == "f":
        # Integers are quicker, and XLA keeps them from libraries.
        is_max = op.name == "reduce_max"
        return lambda x: as_floats(reduce(stored(nan_at_end(x, is_max)), op.params["axes"]))
    axis, *others = sorted(op.params["axes"])
    if others:
        return lambda x: reduce(stored(reduce(x, (axis,))), tuple(other - 1 for other in others))
    size, is_last = shape[axis], axis == len(shape) - 1
    if size <= (LANES // 2 if is_last else _FEW):
        return _spelled_out(op, axis)
    unit = LANES if is_last else 1
    if size < 2 * unit:
        return None
    # LLVM would unroll a lighter loop of one vector, and then fail to vectorise it.
    if is_last and size >= _FEW * unit and not op.name.endswith(("max", "min")):
        unit *= 2
    count = min(size // unit, _FEW)
    width = size // (count * unit) * unit

    def reduced(x: Array) -> Array:
        most = reduce(stored(_folded(combine, x, axis, width, count)), (axis,))
        if width * count == size:
            return most
        return combine(most, reduce(lax.slice_in_dim(x, width * count, size, axis=axis), (axis,)))

    return reduced


def _arg_extreme(op: Op) -> Replacement | None:
    """The first of the best entries, where a NaN is better than any number."""
    (axis,), is_max = op.params["axes"], op.name == "argmax"

    def first_best(x: Array) -> Array:
        order = stored(numeric_order(x, nan_is_highest=is_max))
        best = (lax.reduce_max if is_max else lax.reduce_min)(order, (axis,))
        places = lax.broadcasted_iota(jnp.int32, x.shape, axis)
        places = jnp.where(order == lax.expand_dims(best, [axis]), places, x.shape[axis])
        return lax.reduce_min(places, (axis,)).astype(op.params["index_dtype"])

    can_name_all = op.inputs[0].aval.shape[axis] - 1 <= jnp.iinfo(op.params["index_dtype"]).max
    return first_best if _is_order_free(op) and can_name_all else None


def _running(op: Op) -> Replacement | None:
    combine, axis = _RUNNING[op.name], op.params["axis"]

    def running(x: Array) -> Array:
        rows = stored(jnp.moveaxis(jnp.flip(x, axis) if op.params["reverse"] else x, axis, 0))

        def add_row(at: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            total = combine(
                now[0], lax.dynamic_index_in_dim(rows, at, allow_negative_indices=False)
            )
            return total, lax.dynamic_update_index_in_dim(
                now[1], total, at, 0, allow_negative_indices=False
            )

        first = rows[:1]
        if x.dtype.kind == "f":  # XLA's own takes a subnormal for 0 even in the first row
            first = jnp.where(abs(first) < jnp.finfo(x.dtype).tiny, first * 0, first)
        start = first, lax.dynamic_update_slice_in_dim(rows, first, 0, 0)
        totals = jnp.moveaxis(lax.fori_loop(1, len(rows), add_row, start)[1], 0, axis)
        return jnp.flip(totals, axis) if op.params["reverse"] else totals

    return running if _is_order_free(op) else None


IN_MANY_KERNELS: dict[str, Rule] = dict.fromkeys(_REDUCTIONS, _few_rows)
BESIDE_FLOAT_SUMS: dict[str, Rule] = dict.fromkeys(
    _REDUCTIONS, lambda op: None if is_float_reduction(op) else _by_slices(op)
)
IN_ONE_KERNEL: dict[str, Rule] = {
    **dict.fromkeys(_REDUCTIONS, _by_slices),
    **dict.fromkeys(("argmax", "argmin"), _arg_extreme),
    **dict.fromkeys(_RUNNING, _running),
}
