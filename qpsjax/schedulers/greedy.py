"""Greedy matching: the non-empty VOQs from longest to shortest, ties at random. No state."""

from qpsjax.blocks import greedy_matching
from qpsjax.model.scheduler import Scheduler, stateless


def greedy() -> Scheduler:
    """The greedy scheduler."""
    return stateless(greedy_matching)
