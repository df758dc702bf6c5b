"""Batched Monte Carlo simulation of input-queued crossbar switches.

What is named here, in `qpsjax.blocks` and in `qpsjax.pure` is the public interface. Other modules
may change.
"""

import importlib
from typing import TYPE_CHECKING

from qpsjax import forks, source  # noqa: F401  # they must see a later fork, or edit
from qpsjax.errors import InputError, QpsjaxError
from qpsjax.version import VERSION as __version__

# The other names are imported on first use, so that `qpsjax --help` does without JAX.
if TYPE_CHECKING:
    from qpsjax import blocks, pure
    from qpsjax.api import bound, capacity, drain, estimate, grid, sweep
    from qpsjax.blocks.stateless import max_weight_matching, qps_rounds
    from qpsjax.inspection.conformance import check_scheduler
    from qpsjax.inspection.one_slot import check_departure_inequality, match, scheduler
    from qpsjax.model.process import ArrivalProcess
    from qpsjax.model.scheduler import Hold, Scheduler
    from qpsjax.model.traffic import load_factor
    from qpsjax.readers import read_chain, read_matrix
    from qpsjax.results.drains import Drain, DrainRecording
    from qpsjax.results.flows import Flows
    from qpsjax.results.recording import Recording
    from qpsjax.results.rows import Bound, Capacity, Result
    from qpsjax.schedulers.parametric import Parametric
    from qpsjax.tuning.tuner import tune
    from qpsjax.tuning.verdict import Tuning
    from qpsjax.viewing import load, plot, record, record_drain, table, watch
else:
    _LIGHTEST_FIRST = (
        *("model.traffic", "readers", "results.rows", "results.recording", "results.drains"),
        *("schedulers.parametric", "blocks.stateless"),
        *("inspection.one_slot", "inspection.conformance", "api", "viewing", "tuning.tuner"),
    )

    def __getattr__(name: str) -> object:
        if name in ("blocks", "pure", "front"):
            return importlib.import_module(f"qpsjax.{name}")
        for home in _LIGHTEST_FIRST if name in __all__ else ():
            if found := getattr(importlib.import_module(f"qpsjax.{home}"), name, None):
                return globals().setdefault(name, found)
        raise AttributeError(f"module 'qpsjax' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "ArrivalProcess", "Bound", "Capacity", "Drain", "DrainRecording", "Flows", "Hold", "InputError",
    "Parametric", "QpsjaxError", "Recording", "Result", "Scheduler", "Tuning", "__version__",
    "blocks", "bound", "capacity", "check_departure_inequality", "check_scheduler", "drain",
    "estimate", "grid", "load", "load_factor", "match", "max_weight_matching", "plot", "pure",
    "qps_rounds", "read_chain", "read_matrix", "record", "record_drain", "scheduler", "sweep",
    "table", "tune", "watch",
]  # fmt: skip
