"""Keeps the replicas of a tiny switch on the last axis, along which loops are vectorised."""

import dataclasses
from collections.abc import Callable

import numpy as np
from jax import Array, lax

from qpsjax.lowering.graph import Arrays, Op, Value
from qpsjax.lowering.operations import ELEMENTWISE, LANES, TINY


@dataclasses.dataclass(frozen=True)
class ReplicasLast:
    """A layout in which small arrays are transposed, with their axis of replicas at the end.

    Which arrays those are is told by their shapes. A wrong guess changes only the speed.
    """

    replicas: int

    def _is_transposed(self, value: Value) -> bool:
        is_batch = self.replicas >= LANES and value.aval.shape[:1] == (self.replicas,)
        is_tiny = self.replicas < value.aval.size <= self.replicas * TINY
        return is_batch and is_tiny and isinstance(value.aval.dtype, np.dtype)

    def transpose(self, values: list[Value], arrays: Arrays) -> Arrays:
        """The arrays of these values, in this layout."""
        pairs = zip(values, arrays, strict=True)
        return [
            _rotated(array, 1) if self._is_transposed(value) else array for value, array in pairs
        ]

    def transpose_back(self, values: list[Value], arrays: Arrays) -> Arrays:
        """The arrays of these values, with the replicas first again."""
        pairs = zip(values, arrays, strict=True)
        return [
            _rotated(array, -1) if self._is_transposed(value) else array for value, array in pairs
        ]

    def with_constants(self, values: list[Value], arrays: Arrays) -> Arrays:
        """Arrays that are in this layout already, with the constants among them transposed too."""
        pairs = zip(values, arrays, strict=True)
        return [
            a if value.constant is None else self.transpose([value], [a])[0] for value, a in pairs
        ]

    def apply(self, op: Op, run: Callable[[Arrays], Arrays], arrays: Arrays) -> Arrays:
        """An operation's outputs in this layout, by a `run` that expects the replicas first."""
        if _is_elementwise(op) and self._is_transposed(op.outputs[0]):
            # A transpose between two of these would keep XLA from simplifying floats as usual.
            pairs = zip(op.inputs, arrays, strict=True)
            return run(
                [a if self._is_transposed(v) or not a.ndim else _rotated(a, 1) for v, a in pairs]
            )
        return self.transpose(op.outputs, run(self.transpose_back(op.inputs, arrays)))


def _is_elementwise(op: Op) -> bool:
    """A bitcast to a type of another width is not, as it adds or removes the last axis."""
    ranks = {value.aval.ndim for value in op.inputs + op.outputs}
    return op.name in ELEMENTWISE and len(ranks - {0}) <= 1


def _rotated(array: Array, by: int) -> Array:
    return lax.transpose(array, np.roll(range(array.ndim), -by).tolist())
