"""Skips the slots of a trace in which all switches of a tile are empty.

An empty switch may still change, as a rotor does. But if it draws no random numbers, then once it
is back in an earlier state it repeats itself, and whole periods can be left out. Brent's method
finds the period: it compares with one saved state, which it replaces after 1, 2, 4, ... steps.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from qpsjax.engine.introspection import idle_state
from qpsjax.lowering import keys
from qpsjax.lowering.hints import only_if
from qpsjax.model.fabric import as_fraction
from qpsjax.model.state import SwitchState, packets_at_ports
from qpsjax.model.switch import Switch

Rest = TypeVar("Rest")


class _Search(NamedTuple):
    saved: Any
    since: Array  # empty strides since it was saved; 0 if there is none to compare with
    patience: Array


def _as_bits(leaf: Array) -> Array:
    if jnp.issubdtype(leaf.dtype, jnp.floating):  # as 0 equals -0
        return lax.bitcast_convert_type(leaf, f"uint{8 * leaf.dtype.itemsize}")
    return keys.as_numbers(leaf)


def _all_that_changes(switch: Switch, state: SwitchState) -> list[Array]:
    phase = state.slot % as_fraction(switch.fabric.speedup).denominator
    return list(map(_as_bits, jax.tree.leaves((idle_state(state), phase))))


def _empty_slots_ahead(state: SwitchState) -> Array:
    return jnp.where(packets_at_ports(state) > 0, 0, state.source.waits).min()


def run_strides(
    switch: Switch,
    stride: int,
    count: Array,
    one_stride: Callable[[SwitchState, Rest], tuple[SwitchState, Rest]],
    start: tuple[SwitchState, Rest],
) -> tuple[SwitchState, Rest]:
    """The result of `count` calls of `one_stride`, which leaves the rest alone while idle."""

    def turn(
        now: tuple[Array, _Search, SwitchState, Rest],
    ) -> tuple[Array, _Search, SwitchState, Rest]:
        left, search, state, rest = now
        ahead = _empty_slots_ahead(state) // stride

        def look(before: tuple[_Search, Array]) -> tuple[_Search, Array]:
            (saved, since, patience), seen = before[0], _all_that_changes(switch, state)
            are_equal = ((new == old).all() for new, old in zip(seen, saved, strict=True))
            repeats = functools.reduce(jnp.logical_and, are_equal, since > 0)
            room = jnp.minimum(ahead, left) - 1
            skipped = jnp.where(repeats & (ahead > 0), room - room % jnp.maximum(since, 1), 0)
            saves = (since == 0) | (since == patience)
            saved = [jnp.where(saves, new, old) for new, old in zip(seen, saved, strict=True)]
            patience = jnp.where(since == 0, 1, jnp.where(saves, 2 * patience, patience))
            return _Search(saved, jnp.where(saves, 0, since) + 1, patience), skipped

        search, skipped = only_if(ahead > 0, look, (search, jnp.int32(0)))
        source = state.source._replace(waits=state.source.waits - skipped * stride)
        state = state._replace(slot=state.slot + skipped * stride, source=source)
        search = search._replace(since=jnp.where(ahead > 0, search.since, 0))
        return left - skipped - 1, search, *one_stride(state, rest)

    search = _Search(_all_that_changes(switch, start[0]), jnp.int32(0), jnp.int32(1))
    _, _, state, rest = lax.while_loop(lambda now: now[0] > 0, turn, (count, search, *start))
    return state, rest
