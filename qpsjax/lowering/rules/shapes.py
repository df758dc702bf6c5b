"""Splitting and joining in terms of slices and one concatenation, which often cancel."""

import itertools

from jax import Array, lax

from qpsjax.lowering.graph import Inline, Op, Replacement, Rule, Shortcut, Value
from qpsjax.lowering.hints import stored


def _split(op: Op) -> Replacement:
    ends = list(itertools.accumulate(map(int, op.params["sizes"]), initial=0))
    axis = op.params["axis"]
    return lambda x: [lax.slice_in_dim(x, *pair, axis=axis) for pair in itertools.pairwise(ends)]


def _unstack(op: Op) -> Replacement:
    axis = op.params["axis"]
    return lambda x: [lax.index_in_dim(x, at, axis, keepdims=False) for at in range(x.shape[axis])]


def _stack(op: Op) -> Replacement:
    axis = op.params["axis"]
    return lambda *parts: lax.concatenate([lax.expand_dims(x, [axis]) for x in parts], axis)


def _tile(op: Op) -> Replacement:
    def tiled(x: Array) -> Array:
        shape = [size for pair in zip(op.params["reps"], x.shape, strict=True) for size in pair]
        spread = lax.broadcast_in_dim(x, shape, range(1, 2 * x.ndim, 2))
        return lax.reshape(spread, op.outputs[0].aval.shape)

    return tiled


def _iota(op: Op) -> Replacement | None:
    """From memory, as LLVM would compare with its own 64-bit counter."""
    made, axis = op.outputs[0].aval, op.params["dimension"]

    def spread() -> Array:
        return lax.broadcast_in_dim(
            stored(lax.iota(made.dtype, made.shape[axis])), made.shape, [axis]
        )

    return spread if axis == made.ndim - 1 and made.size > made.shape[axis] >= 8 else None


def _pad(op: Op) -> Replacement | None:
    """XLA's own would copy one entry at a time."""
    low, high, between = zip(*op.params["padding_config"], strict=True)

    def padded(array: Array, filling: Array) -> Array:
        whole = lax.broadcast(filling, op.outputs[0].aval.shape)
        return lax.dynamic_update_slice(whole, array, low, allow_negative_indices=False)

    return padded if min(low + high) >= 0 and not any(between) else None


def _slice_of_concatenation(op: Op, inline: Inline) -> list[Value] | None:
    whole, shape = op.inputs[0].producer, op.outputs[0].aval.shape
    if not whole or whole.name != "concatenate" or set(op.params["strides"] or ()) - {1}:
        return None
    axis, start = whole.params["dimension"], 0
    for part in whole.inputs:
        if start == op.params["start_indices"][axis] and part.aval.shape == shape:
            return [part]
        start += part.aval.shape[axis]
    return None


def _unwrap_of_wrap(op: Op, inline: Inline) -> list[Value] | None:
    producer = op.inputs[0].producer
    return producer.inputs if producer and producer.name == "random_wrap" else None


def _no_padding(op: Op, inline: Inline) -> list[Value] | None:
    return None if any(map(any, op.params["padding_config"])) else op.inputs[:1]


def _same_type(op: Op, inline: Inline) -> list[Value] | None:
    return op.inputs if op.inputs[0].aval.dtype == op.outputs[0].aval.dtype else None


def _same(op: Op, inline: Inline) -> list[Value] | None:
    """Unless it moves an array to other memory, or splits it over devices in another way."""
    before, after = (
        [(value.aval.memory_space, any(value.aval.sharding.spec)) for value in values]
        for values in (op.inputs, op.outputs)
    )
    return op.inputs if before == after and not any(split for _, split in after) else None


EVERYWHERE: dict[str, Rule] = {"split": _split, "unstack": _unstack, "stack": _stack, "tile": _tile}
IN_ONE_KERNEL: dict[str, Rule] = {"iota": _iota, "pad": _pad}
SHORTCUTS: dict[str, Shortcut] = {
    "slice": _slice_of_concatenation,
    "pad": _no_padding,
    "convert_element_type": _same_type,
    **dict.fromkeys(("copy", "device_put", "random_clone", "reshard", "stop_gradient"), _same),
}
# On a CPU, a key is stored whole.
SHORTCUTS_ON_AN_ACCELERATOR: dict[str, Shortcut] = {"random_unwrap": _unwrap_of_wrap}
