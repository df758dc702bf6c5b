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
    by_axis: dict[int, Array]  # of the table; moved into range
    inside: Array | None  # whether each window was in range, if that matters


class Windows(NamedTuple):
    table: tuple[int, ...]  # its shape
    window: Sequence[int]  # the same for each window
    indexed: Sequence[int]  # the table's axis for each column of the indices
    batched: dict[int, int]  # by an axis of the table, the axis of the indices that goes with it
    mode: Mode
    is_clamped: bool

    @property
    def are_entries(self) -> bool:
        return set(self.window) == {1}

    @property
    def tiny_batch_axes(self) -> int | None:
        """If the table is a batch of tiny ones, how many of its first axes make the batch."""
        count = len(self.batched)
        is_leading = self.batched == {axis: axis for axis in range(count)}
        is_tiny = self.are_entries and math.prod(self.table[count:]) <= TINY
        return count if is_leading and is_tiny else None

    def are_turned(self, cells: Array) -> bool:
        """Whether `lanes.py` keeps these with the replicas last, so that it pays to follow it."""
        return self.batched == {0: 0} and len(cells) >= max(LANES, cells.size / TINY)

    def starts(self, indices: Array, in_batch: bool = True) -> Starts:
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
        first, *others = (
            index
            if (stride := math.prod(self.table[axis + 1 :])) == 1
            else index * np.int32(stride)
            for axis, index in by_axis.items()
        )
        return sum(others, first)


def is_known(op: Op) -> bool:
    sizes = [value.aval.size for value in op.inputs + op.outputs]
    is_usual = op.params["mode"] in (Mode.PROMISE_IN_BOUNDS, Mode.FILL_OR_DROP, Mode.CLIP)
    return is_usual and holds_numbers(op.inputs[0]) and 0 < min(sizes) <= max(sizes) < 2**31


def column(cells: Array) -> Array:
    """XLA clamps every index into range, and an unsigned one only from above."""
    unsigned = stored(lax.convert_element_type(cells, np.uint32))
    return lax.reshape(stored(unsigned.ravel()), (cells.size, 1))


def has_a_column(op: Op) -> bool:
    """Whether its indices are like those of `column`."""
    return op.inputs[1].aval.dtype == np.uint32 and op.inputs[1].aval.ndim == 2
