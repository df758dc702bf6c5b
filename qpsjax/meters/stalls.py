"""Starvation: the VOQ that has longest held packets and sent none.

A slot only sets bits. They are read when a block ends, so a stall is known to within a block.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from qpsjax.engine.meter import Merge, Report, Transition, latest
from qpsjax.estimation.quantity import Quantity
from qpsjax.meters.request import Request
from qpsjax.model import bitsets
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch


class _Memory(NamedTuple):
    served: Array  # (words, N) the outputs to which each input has sent in this block
    since: Array  # (N, N) by output and input: the last block end when empty, or after sending


@dataclasses.dataclass(frozen=True)
class Stalls(Quantity):
    """The meter of the longest stall under way, by which the stopping rules see starvation."""

    def init(self, switch: Switch, state: SwitchState) -> _Memory:
        served = jnp.zeros((bitsets.words_for(switch.ports), switch.ports), jnp.uint32)
        return _Memory(served, jnp.zeros_like(state.queues))

    def start(self, switch: Switch, state: SwitchState, memory: _Memory) -> Array:
        return memory.served

    def update(self, tally: Array, step: Transition) -> Array:
        outputs = step.slot.outputs
        for phase in outputs if outputs.ndim == 2 else [outputs]:
            tally |= bitsets.singletons(phase, len(phase))
        return tally

    def remember(
        self, memory: _Memory, tally: Array, state: SwitchState, ends_block: Array
    ) -> _Memory:
        moving = bitsets.unpack(tally, len(memory.since)) | (state.queues.T == 0)
        since = jnp.maximum(memory.since, jnp.where(ends_block & moving, state.slot, 0))
        return _Memory(jnp.where(ends_block, 0, tally), since)

    def report(self, tally: Array, state: SwitchState, memory: _Memory) -> Report:
        ports, began = len(memory.since), memory.since.min(axis=0).min()
        outputs, inputs = (lax.broadcasted_iota(jnp.int32, (ports, ports), axis) for axis in (0, 1))
        voq = jnp.where(memory.since == began, inputs * ports + outputs, 0).max(axis=0).max()
        packets = state.queues.reshape(-1)[voq]
        return {"stall_slots": state.slot - began, "stall_voq": voq, "stall_packets": packets}

    def merges(self) -> Mapping[str, Merge]:
        return dict.fromkeys(("stall_slots", "stall_voq", "stall_packets"), latest)


def meter(request: Request) -> Stalls:
    """The meter, which every run has."""
    return Stalls()
