"""SERENADE (Gong and others, 2020). Its exact variant finds SERENA's matching, in parallel."""

from qpsjax.model.schedulers.base import Scheduler
from qpsjax.model.schedulers.serena import serena


def serenade() -> Scheduler:
    return serena()
