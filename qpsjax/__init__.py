"""Batched Monte Carlo simulation of input-queued crossbar switches.

What is named here, and in `qpsjax.pure`, is the public interface. Other modules may change.
"""

from qpsjax import pure
from qpsjax.errors import InputError, QpsjaxError
from qpsjax.front.api import bound, capacity, estimate, sweep
from qpsjax.front.conformance import check_scheduler
from qpsjax.front.one_slot import check_departure_inequality, match, scheduler
from qpsjax.front.results import Bound, Capacity, Result
from qpsjax.model.schedulers.base import Scheduler
from qpsjax.model.traffic import load_factor
from qpsjax.version import VERSION as __version__

__all__ = [
    "Bound",
    "Capacity",
    "InputError",
    "QpsjaxError",
    "Result",
    "Scheduler",
    "__version__",
    "bound",
    "capacity",
    "check_departure_inequality",
    "check_scheduler",
    "estimate",
    "load_factor",
    "match",
    "pure",
    "scheduler",
    "sweep",
]
