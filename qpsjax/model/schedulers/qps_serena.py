"""QPS-SERENA: one QPS round replaces SERENA's arrival matching."""

from qpsjax.model.schedulers.base import Scheduler
from qpsjax.model.schedulers.qps import starter
from qpsjax.model.schedulers.serena import serena


def qps_serena() -> Scheduler:
    return serena(starter=starter)
