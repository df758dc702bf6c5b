"""SERENADE (Gong and others, 2020). Its exact variant finds SERENA's matching, in parallel."""

from qpsjax.model.scheduler import Scheduler
from qpsjax.schedulers.serena import serena


def serenade() -> Scheduler:
    """The SERENADE scheduler, which is simulated as SERENA."""
    return serena()
