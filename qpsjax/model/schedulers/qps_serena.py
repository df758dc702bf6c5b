"""QPS-SERENA: one QPS round replaces SERENA's arrival matching, and wins its ties."""

from qpsjax.model.schedulers.base import Scheduler
from qpsjax.model.schedulers.qps import starter
from qpsjax.model.schedulers.serena import serena


def qps_serena() -> Scheduler:
    return serena(starter=starter, new_wins_ties=True)
