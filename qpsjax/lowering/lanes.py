"""Keeps the replicas of a tiny switch on the last axis, along which loops are vectorised."""

import dataclasses
from collections.abc import Callable

import numpy as np
from jax import Array, lax

from qpsjax.lowering.control import Arrays
from qpsjax.lowering.graph import Op, Value
from qpsjax.lowering.operations import ELEMENTWISE, LANES, TINY


@dataclasses.dataclass(frozen=True)
class Lanes:
    """An array is *turned* if its first axis, of the replicas, has been moved to the end.

    Which ones are is told by their shapes. A wrong guess changes only the speed.
    """

    replicas: int

    def _is_turned(self, value: Value) -> bool:
        is_batch = self.replicas >= LANES and value.aval.shape[:1] == (self.replicas,)
        is_tiny = self.replicas < value.aval.size <= self.replicas * TINY
        return is_batch and is_tiny and isinstance(value.aval.dtype, np.dtype)

    def turned(self, values: list[Value], arrays: Arrays) -> Arrays:
        pairs = zip(values, arrays, strict=True)
        return [_rotated(array, 1) if self._is_turned(one) else array for one, array in pairs]

    def straight(self, values: list[Value], arrays: Arrays) -> Arrays:
        pairs = zip(values, arrays, strict=True)
        return [_rotated(array, -1) if self._is_turned(one) else array for one, array in pairs]

    def with_constants(self, values: list[Value], arrays: Arrays) -> Arrays:
        """Turns the constants among arrays that are otherwise turned already."""
        pairs = zip(values, arrays, strict=True)
        return [a if one.constant is None else self.turned([one], [a])[0] for one, a in pairs]

    def apply(self, op: Op, run: Callable[[Arrays], Arrays], arrays: Arrays) -> Arrays:
        """From turned inputs to turned outputs, by a `run` that is written for straight ones."""
        if _is_elementwise(op) and self._is_turned(op.outputs[0]):
            # A turn between two of these would keep XLA from simplifying floats as usual.
            pairs = zip(op.inputs, arrays, strict=True)
            return run(
                [a if self._is_turned(v) or not a.ndim else _rotated(a, 1) for v, a in pairs]
            )
        return self.turned(op.outputs, run(self.straight(op.inputs, arrays)))


def _is_elementwise(op: Op) -> bool:
    """A bitcast to a type of another width is not, as it adds or removes the last axis."""
    ranks = {value.aval.ndim for value in op.inputs + op.outputs}
    return op.name in ELEMENTWISE and len(ranks - {0}) <= 1


def _rotated(array: Array, by: int) -> Array:
    return lax.transpose(array, np.roll(range(array.ndim), -by).tolist())
