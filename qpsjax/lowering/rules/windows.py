"""What gathers and scatters share: where in a flat table each of their windows lies."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qpsjax.lowering.admission import holds_numbers
from qpsjax.lowering.graph import Op
from qpsjax.lowering.hints import stored
from qpsjax.lowering.operations import LANES, TINY

Mode = lax.GatherScatterMode


class Starts(NamedTuple):
    """Where each window of a gather or a scatter starts."""

    by_axis: dict[int, Array]  # of the table; moved into range
    inside: Array | None  # whether each window was in range, if that matters


class Windows(NamedTuple):
    """The slices of a table that a gather reads or a scatter writes."""

    table: tuple[int, ...]  # its shape
    window: Sequence[int]  # the same for each window
    indexed: Sequence[int]  # the table's axis for each column of the indices
    batched: dict[int, int]  # by an axis of the table, the axis of the indices that goes with it
    mode: Mode
    is_clamped: bool

    @property
    def are_entries(self) -> bool:
        """Whether each window is a single entry."""
        return set(self.window) == {1}

    @property
    def tiny_batch_axes(self) -> int | None:
        """The number of leading axes that make the table a batch of tiny ones, if it is one."""
        count = len(self.batched)
        is_leading = self.batched == {axis: axis for axis in range(count)}
        is_tiny = self.are_entries and math.prod(self.table[count:]) <= TINY
        return count if is_leading and is_tiny else None

    def are_transposed(self, cells: Array) -> bool:
        """Whether `lockstep.py` keeps these with the replicas last, so that it pays to follow."""
        return self.batched == {0: 0} and len(cells) >= max(LANES, cells.size / TINY)

    def starts(self, indices: Array, in_batch: bool = True) -> Starts:
        """The start of each window, from the operation's indices."""
        by_axis, inside = {}, None
        for column, axis in enumerate(self.indexed):
            start = given = lax.index_in_dim(indices, column, -1, keepdims=False)
            if self.is_clamped:
                last = min(self.table[axis] - self.window[axis], jnp.iinfo(given.dtype).max)
                start = lax.clamp(given.dtype.type(0), given, given.dtype.type(last))
            if self.mode == Mode.FILL_OR_DROP:
                inside = lax.eq(start, given) if inside is None else inside & lax.eq(start, given)
            by_axis[axis] = lax.convert_element_type(start, np.int32)
        for axis, own in self.batched.items() if in_batch else ():
            by_axis[axis] = lax.broadcasted_iota(np.int32, indices.shape[:-1], own)
        return Starts(by_axis, inside)

    def cells(self, by_axis: dict[int, Array]) -> Array:
        """The places in the flattened table, from an index for each axis."""
        first, *others = (
            index
            if (stride := math.prod(self.table[axis + 1 :])) == 1
            else index * np.int32(stride)
            for axis, index in by_axis.items()
        )
        return sum(others, first)


def is_supported(op: Op) -> bool:
    """Whether the rules cover the mode, type and sizes of this gather or scatter."""
    sizes = [value.aval.size for value in op.inputs + op.outputs]
    is_usual = op.params["mode"] in (Mode.PROMISE_IN_BOUNDS, Mode.FILL_OR_DROP, Mode.CLIP)
    return is_usual and holds_numbers(op.inputs[0]) and 0 < min(sizes) <= max(sizes) < 2**31


def index_column(cells: Array) -> Array:
    """Flat indices as an unsigned column, which XLA needs to clamp only from above."""
    unsigned = stored(lax.convert_element_type(cells, np.uint32))
    return lax.reshape(stored(unsigned.ravel()), (cells.size, 1))


def has_index_column(op: Op) -> bool:
    """Whether its indices are like those of `index_column`."""
    return op.inputs[1].aval.dtype == np.uint32 and op.inputs[1].aval.ndim == 2
