"""`qpsjax.tune`: checks, the search, and the verdict, within one time limit."""

import time
from typing import Any

import jax
import numpy as np

from qpsjax import forks
from qpsjax.cluster import peers
from qpsjax.engine import sizing
from qpsjax.engine.devices import find_hardware
from qpsjax.errors import InputError
from qpsjax.model.promotion import standard_promotion, without_users_mesh
from qpsjax.schedulers.parametric import Parametric, checked_parameters
from qpsjax.settings import declared
from qpsjax.settings.declared import SweepSettings, TuneSettings
from qpsjax.settings.fields import takes
from qpsjax.settings.workloads import refuse_a_trace
from qpsjax.sweeps import delays, planning
from qpsjax.tuning.gradient import Sampler
from qpsjax.tuning.verdict import Comparison, Tuning

_CPU_PAIRS, _ACCELERATOR_PAIRS = 32, 2048
_SEARCH_SHARE = 0.7  # of the time
# Of what is then left. The verdict's runs also compile, and overshoot their limits a little.
_RUNNING_SHARE = 0.7


def _as_floats(parameters: Any) -> Any:
    floats = jax.tree.map(lambda a: a.astype(np.float32), checked_parameters(parameters))
    if not sum(leaf.size for leaf in jax.tree.leaves(floats)):
        raise InputError("parameters: there are none to tune; give a pytree of numbers or arrays")
    return floats


def _plan(
    settings: TuneSettings, schedulers: dict[str, Parametric], seconds: float
) -> planning.Plan:
    shared = {
        name: value for name, value in vars(settings).items() if name not in ("slots", "progress")
    }
    own = {"scheduler": schedulers, "baseline": "start", "max_seconds": seconds}
    return planning.plan(SweepSettings.among(shared | own))


@takes(TuneSettings[declared.ManyNumbers, declared.ManyNames])
@without_users_mesh()
def tune(settings: TuneSettings) -> Tuning:
    """Lowers the mean delay of `make_scheduler(parameters)`, over the product of the workloads.

    Each step runs pairs of opposite perturbations on the same packets, and gives the optimiser
    the gradient of the mean of log(1 + delay). Then the start and the end are compared on packets
    that the search never saw. At one seed the result is the same, unless time runs out.

    Raises:
        InputError: a setting or parameter is not valid, or the scheduler does not give matchings.
    """
    from qpsjax.tuning.search import search  # importing Optax is slow, and defines absl flags

    forks.refuse_if_stranded()
    refuse_a_trace(settings, "mean delay to tune")
    began, make = time.monotonic(), settings.make_scheduler
    start = Parametric(make, _as_floats(settings.parameters))
    points = _plan(settings, {"start": start}, settings.max_seconds).points
    hardware = find_hardware(settings.platform, settings.devices)
    pairs = settings.pairs or (_CPU_PAIRS if hardware.is_cpu else _ACCELERATOR_PAIRS)
    with standard_promotion():
        for point in points:
            sizing.batch_size(point.switch, point.traffic, 2 * pairs, hardware, automatic=False)
        sampler = Sampler(points, hardware, pairs, settings.spread, settings.slots)
        deadline = began + _SEARCH_SHARE * settings.max_seconds
        parameters, history = search(settings, sampler, start.parameters, deadline)

    end, left = Parametric(make, parameters), began + settings.max_seconds - time.monotonic()
    seconds = min(peers.gathered(max(_RUNNING_SHARE * left / (2 * len(points)), 0.01)))
    rows = delays.run_sweep(_plan(settings, {"start": start, "end": end}, seconds))
    comparisons = list(map(Comparison, rows[: len(points)], rows[len(points) :]))
    return Tuning(end, history, comparisons, len(history) < settings.steps)
