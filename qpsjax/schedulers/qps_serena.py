"""QPS-SERENA: one QPS round replaces SERENA's arrival matching, and wins its ties."""

from qpsjax.model.scheduler import Scheduler
from qpsjax.schedulers.qps import starter
from qpsjax.schedulers.serena import serena


def qps_serena() -> Scheduler:
    """The QPS-SERENA scheduler."""
    return serena(starter=starter, new_wins_ties=True)
