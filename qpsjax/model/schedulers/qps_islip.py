"""QPS-iSLIP: one QPS round gives iSLIP its starting matching."""

from qpsjax.model.schedulers.base import Scheduler
from qpsjax.model.schedulers.islip import islip
from qpsjax.model.schedulers.qps import starter


def qps_islip() -> Scheduler:
    return islip(starter=starter)
