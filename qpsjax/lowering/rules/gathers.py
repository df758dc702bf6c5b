"""Gathers from a flat table, so that an index is one number instead of a tuple."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qpsjax.lowering.graph import Op, Replacement, Rule
from qpsjax.lowering.operations import LANES
from qpsjax.lowering.rules.windows import (
    Mode,
    Windows,
    has_index_column,
    index_column,
    is_supported,
)

_FLAT = lax.GatherDimensionNumbers((), (0,), (0,))


def _windows(op: Op) -> Windows:
    numbers = op.params["dimension_numbers"]
    batched = dict(
        zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)
    )
    table, window = op.inputs[0].aval.shape, op.params["slice_sizes"]
    # `table[index]` promises to be in range, and yet is documented to clamp.
    return Windows(table, window, numbers.start_index_map, batched, op.params["mode"], True)


def _can_rewrite(op: Op) -> bool:
    # Before it asks whether an index is in range, JAX cuts it to 32 bits.
    is_cut = op.params["mode"] == Mode.FILL_OR_DROP and op.inputs[1].aval.dtype.itemsize > 4
    return is_supported(op) and not is_cut


def _filled(op: Op, found: Array, inside: Array | None) -> Array:
    if inside is not None:
        found = lax.select(inside, found, lax.full_like(found, op.params["fill_value"]))
    return lax.reshape(found, op.outputs[0].aval.shape)


def _flat(op: Op, may_transpose: bool = False) -> Replacement | None:
    windows = _windows(op)

    def take(table: Array, cells: Array) -> Array:
        found = lax.gather(
            table.ravel(), index_column(cells), _FLAT, (1,), mode=Mode.PROMISE_IN_BOUNDS
        )
        return found.reshape(cells.shape)

    def gather(table: Array, indices: Array) -> Array:
        by_axis, inside = windows.starts(indices)
        cells = windows.cells(by_axis)
        if may_transpose and windows.are_transposed(cells):
            return _filled(op, jnp.moveaxis(take(table, jnp.moveaxis(cells, 0, -1)), -1, 0), inside)
        return _filled(op, take(table, cells), inside)

    is_flat = op.params["dimension_numbers"] == _FLAT and windows.mode != Mode.FILL_OR_DROP
    is_done = is_flat and has_index_column(op)
    return gather if _can_rewrite(op) and windows.are_entries and not is_done else None


def _in_one_kernel(op: Op) -> Replacement | None:
    """From a tiny table, comparing with every cell is quicker, as that is done in vectors."""
    windows = _windows(op)
    if (batch := windows.tiny_batch_axes) is None or op.outputs[0].aval.size < LANES:
        return _flat(op, may_transpose=True)

    def gather(table: Array, indices: Array) -> Array:
        by_axis, inside = windows.starts(indices, in_batch=False)
        cells, rows = windows.cells(by_axis), table.reshape(*table.shape[:batch], -1)
        found, *others = (
            lax.broadcast_in_dim(entry, cells.shape, range(batch))
            for entry in jnp.unstack(rows, axis=-1)
        )
        for cell, entry in enumerate(others, 1):
            found = lax.select(lax.eq(cells, np.int32(cell)), entry, found)
        return _filled(op, found, inside)

    return gather if _can_rewrite(op) else None


IN_MANY_KERNELS: dict[str, Rule] = {"gather": _flat}
IN_ONE_KERNEL: dict[str, Rule] = {"gather": _in_one_kernel}
