"""Scatters into a flat table. One kernel cannot hold a scatter, so there it becomes a loop."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import source_info_util

from qpsjax.lowering import graph, tracing
from qpsjax.lowering.graph import Inline, Op, Replacement, Rule, Shortcut, Value
from qpsjax.lowering.hints import stored
from qpsjax.lowering.operations import TINY
from qpsjax.lowering.rules.windows import (
    Mode,
    Windows,
    has_index_column,
    index_column,
    is_supported,
)

_FLAT = lax.ScatterDimensionNumbers((), (0,), (0,))
_UNROLL = 4  # a turn of XLA's loop costs more than the update in it
_PACKAGE = f"{Path(graph.__file__).parent.parent}{os.sep}"

Combine = Callable[[Array, Array], Array]


class _Kind(NamedTuple):
    native: Callable[..., Array]
    combine: Combine
    neutral: Callable[[np.iinfo], int] | None = None  # an integer update that changes nothing


_KINDS = {
    "scatter": _Kind(lax.scatter, lambda old, new: new),
    "scatter-add": _Kind(lax.scatter_add, jnp.add, lambda limits: 0),
    "scatter-sub": _Kind(lax.scatter_sub, lax.sub, lambda limits: 0),
    "scatter-mul": _Kind(lax.scatter_mul, jnp.multiply, lambda limits: 1),
    "scatter-max": _Kind(lax.scatter_max, lax.max, lambda limits: limits.min),
    "scatter-min": _Kind(lax.scatter_min, lax.min, lambda limits: limits.max),
}


def _is_qpsjaxs_own(op: Op) -> bool:
    """Whether the line that made an operation is qpsjax's own. `graph` only repeats others'."""
    line = source_info_util.summarize(op.eqn.source_info)
    return line.startswith(_PACKAGE) and not line.startswith(graph.__file__)


def _with_checked_indices(op: Op, inline: Inline) -> list[Value] | None:
    """A scatter that drops updates out of range, for one that only promises to have none.

    Plain JAX drops them in spite of the promise, and counts on that in the gradient of `x[index]`.
    The rules below would move them to other cells, so they take only qpsjax's own code at its word.
    """
    if op.params["mode"] != Mode.PROMISE_IN_BOUNDS or _is_qpsjaxs_own(op):
        return None
    dropping = op.eqn.replace(params=op.params | {"mode": Mode.FILL_OR_DROP})
    types = [jax.ShapeDtypeStruct(value.aval.shape, value.aval.dtype) for value in op.inputs]
    return inline(tracing.trace(Op(dropping, [], [], []).bind, *types).jaxpr, op.inputs)


def _spans(op: Op) -> dict[int, int]:
    """By each axis of the table that a window spans, the axis of the updates that does."""
    numbers = op.params["dimension_numbers"]
    absent = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    spanned = [axis for axis in range(op.inputs[0].aval.ndim) if axis not in absent]
    return dict(zip(spanned, numbers.update_window_dims, strict=True))


def _windows(op: Op) -> Windows | None:
    table, indices, updates = (value.aval for value in op.inputs)
    numbers, mode, spans = op.params["dimension_numbers"], op.params["mode"], _spans(op)
    is_apply = op.name == "scatter" and op.params["update_jaxpr"] is not None
    may_wrap = mode == Mode.CLIP and indices.dtype.kind == "u"  # JAX reads a large one as negative
    if is_apply or may_wrap or not is_supported(op):
        return None
    return Windows(
        table.shape,
        [updates.shape[spans[axis]] if axis in spans else 1 for axis in range(table.ndim)],
        numbers.scatter_dims_to_operand_dims,
        dict(
            zip(numbers.operand_batching_dims, numbers.scatter_indices_batching_dims, strict=True)
        ),
        mode,
        is_clamped=mode != Mode.PROMISE_IN_BOUNDS,
    )


def _flat(op: Op) -> Replacement | None:
    windows, native = _windows(op), _KINDS[op.name].native
    is_flat = op.params["dimension_numbers"] == _FLAT and has_index_column(op)
    if windows is None or not windows.are_entries or is_flat:
        return None

    def scatter(table: Array, indices: Array, updates: Array) -> Array:
        by_axis, inside = windows.starts(indices)
        cells, mode = windows.cells(by_axis), Mode.PROMISE_IN_BOUNDS
        if inside is not None:
            cells, mode = jnp.where(inside, cells, table.size), Mode.FILL_OR_DROP
        unique = op.params["unique_indices"] and not windows.is_clamped
        flat = native(
            table.ravel(),
            index_column(cells),
            updates.ravel(),
            _FLAT,
            unique_indices=unique,
            mode=mode,
        )
        return flat.reshape(table.shape)

    return scatter


def entry(array: Array, *at: Array | np.integer) -> Array:
    """One entry of an array, as an array of shape (1,)."""
    return lax.dynamic_slice(array, at, (1,) * len(at), allow_negative_indices=False).ravel()


def with_entry(array: Array, at: Array, value: Array) -> Array:
    """A vector with one entry replaced by `value`, of shape (1,)."""
    return lax.dynamic_update_slice(array, value, (at,), allow_negative_indices=False)


class _Updates(NamedTuple):
    cells: Array
    values: Array
    inside: Array | None


def _one_by_one(combine: Combine, table: Array, updates: _Updates) -> Array:
    # At least two turns and no remainder: around updates outside a loop, XLA copies the table.
    count = updates.cells.size
    width = max(n for n in range(1, _UNROLL + 1) if n == 1 or count % n == 0 < count - n)
    rows = jax.tree.map(lambda array: stored(stored(array).reshape(-1, width)), updates)

    def one_row(now: tuple[Array, Array]) -> tuple[Array, Array]:
        turn, table = now
        for place in np.arange(width, dtype=np.uint32):
            at, value, inside = (
                None if array is None else entry(array, turn, place) for array in rows
            )
            assert at is not None and value is not None
            new = combine(old := entry(table, at := at.reshape(())), value)
            table = with_entry(table, at, new if inside is None else lax.select(inside, new, old))
        return turn + 1, table

    # The counter is unsigned for the same reason as the cells.
    start = jnp.uint32(0), table.ravel()
    _, flat = lax.while_loop(lambda now: now[0] < count // width, one_row, start)
    return flat.reshape(table.shape)


def _in_a_loop(op: Op, windows: Windows) -> Replacement:
    kind, spans = _KINDS[op.name], _spans(op)

    def scatter(table: Array, indices: Array, values: Array) -> Array:
        by_axis, inside = windows.starts(indices)
        across = [axis for axis in range(values.ndim) if axis not in spans.values()]
        cells = lax.broadcast_in_dim(windows.cells(by_axis), values.shape, across)
        if spans:
            within = {n: lax.broadcasted_iota(np.int32, values.shape, spans[n]) for n in spans}
            cells += windows.cells(within)
        inside = None if inside is None else lax.broadcast_in_dim(inside, values.shape, across)
        if inside is not None and kind.neutral and table.dtype.kind in "iu":
            neutral = table.dtype.type(kind.neutral(np.iinfo(table.dtype)))
            values, inside = jnp.where(inside, values, neutral), None
        updates = _Updates(lax.convert_element_type(cells, np.uint32), values, inside)
        if not spans and windows.are_transposed(cells):  # each replica's stay in their order
            updates = jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), updates)
        return _one_by_one(kind.combine, table, updates)

    return scatter


def _one_window(op: Op, windows: Windows) -> Replacement:
    def scatter(table: Array, indices: Array, values: Array) -> Array:
        by_axis, inside = windows.starts(indices)
        at = [by_axis[n].reshape(()) if n in by_axis else np.int32(0) for n in range(table.ndim)]
        old = lax.dynamic_slice(table, at, windows.window, allow_negative_indices=False)
        new = _KINDS[op.name].combine(old, values.reshape(windows.window))
        new = new if inside is None else jnp.where(inside.reshape(()), new, old)
        return lax.dynamic_update_slice(table, new, at, allow_negative_indices=False)

    return scatter


def _into_a_tiny_table(op: Op, windows: Windows, batch: int) -> Replacement:
    """Each update is compared with every cell, which is done in vectors."""

    def scatter(table: Array, indices: Array, values: Array) -> Array:
        by_axis, inside = windows.starts(indices, in_batch=False)
        cells = windows.cells(by_axis)
        cells = cells if inside is None else jnp.where(inside, cells, -1)
        rows, cells, values = (a.reshape(*table.shape[:batch], -1) for a in (table, cells, values))
        places = lax.broadcasted_iota(np.int32, rows.shape, batch)
        for turn in range(cells.shape[-1]):
            cell, value = (lax.index_in_dim(array, turn, batch) for array in (cells, values))
            rows = jnp.where(places == cell, _KINDS[op.name].combine(rows, value), rows)
        return stored(rows).reshape(table.shape)

    return scatter


def _in_one_kernel(op: Op) -> Replacement | None:
    if (windows := _windows(op)) is None:
        return None
    counts, batch = op.inputs[1].aval.shape[:-1], windows.tiny_batch_axes
    if math.prod(counts) == 1:
        return _one_window(op, windows)
    if batch is not None and not _spans(op) and math.prod(counts[batch:]) <= TINY:
        return _into_a_tiny_table(op, windows, batch)
    # Windows that overlap in part would be written in another order.
    is_apart = all(windows.window[axis] == 1 for axis in windows.indexed)
    return _in_a_loop(op, windows) if is_apart else None


SHORTCUTS: dict[str, Shortcut] = dict.fromkeys(_KINDS, _with_checked_indices)
IN_MANY_KERNELS: dict[str, Rule] = dict.fromkeys(_KINDS, _flat)
IN_ONE_KERNEL: dict[str, Rule] = dict.fromkeys(_KINDS, _in_one_kernel)
