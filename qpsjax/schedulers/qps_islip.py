"""QPS-iSLIP: one QPS round gives iSLIP its starting matching."""

from qpsjax.model.scheduler import Scheduler
from qpsjax.schedulers.islip import islip
from qpsjax.schedulers.qps import starter


def qps_islip() -> Scheduler:
    """The QPS-iSLIP scheduler."""
    return islip(starter=starter)
