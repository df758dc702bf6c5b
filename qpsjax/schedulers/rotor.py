"""RotorNet's one-hop schedule (Mellette and others, 2017): the N cyclic shifts in turn."""

from typing import Any

from jax import Array

from qpsjax import blocks
from qpsjax.model.matchings import all_ports
from qpsjax.model.scheduler import Scheduler


def _step(outputs: Array, key: Array, queues: Array, _: Any) -> tuple[Array, Array]:
    return blocks.moved_past(outputs, outputs), outputs


def rotor() -> Scheduler:
    """The rotor."""
    return Scheduler(all_ports, _step)
