"""The library's batch functions. Keywords are the flags of flags.md, and fields are the columns."""

import warnings
from typing import Never

from qpsjax.errors import InputError
from qpsjax.model.promotion import without_users_mesh
from qpsjax.results.rows import Bound, Capacity, Result, RowList, bound_at
from qpsjax.settings import declared
from qpsjax.settings.declared import CapacitySettings, EstimateSettings, LoadSettings, SweepSettings
from qpsjax.settings.fields import takes
from qpsjax.settings.workloads import one_traffic, refuse_a_trace, refuse_own_arrivals
from qpsjax.sweeps import capacities, delays, planning


def _warned(results: list[Result]) -> list[Result]:
    for result in results:
        if result.note and result.status in ("fixed", "budget"):
            message = f"{result.scheduler} at load {result.load:g}: {result.note}"
            warnings.warn(message, RuntimeWarning, stacklevel=5)
    return RowList(results)


@takes(EstimateSettings[Never, Never])
@without_users_mesh()
def estimate(settings: EstimateSettings) -> Result:
    """Estimates the mean delay at one point, with a confidence interval.

    By default it finds the warm-up, and runs until the 98% interval is within 1% or 300 seconds
    have passed; with `slots` it runs exactly `warmup + slots` slots. Besides what the flags take,
    `scheduler` may be a function of (key, queues) or a `Scheduler`, `pattern` a square array or
    `{name: array}`, `chain` a pair (transition matrix, packets per state), `arrivals` a function of
    (key, rates, slot) or an `ArrivalProcess`, and `measure` a dict from name to a function of one
    slot.

    Raises:
        InputError: a setting is not valid, or the scheduler does not give matchings.
    """
    plan = planning.plan(SweepSettings(**vars(settings)))
    others = [point for point in plan.points[1:] if point.scheduler.name != plan.baseline]
    if others or len({(p.workload, p.load, p.fabric, p.seed) for p in plan.points}) > 1:
        raise InputError("estimate takes one value for each setting; qpsjax.sweep takes lists")
    return _warned(delays.run_sweep(plan))[0]


@takes(SweepSettings[declared.ManyNumbers, declared.ManyNames])
@without_users_mesh()
def sweep(settings: SweepSettings) -> list[Result]:
    """Runs the product of the settings, like `qpsjax run`.

    `scheduler`, `pattern`, `arrivals`, `load`, `ports`, `burst`, `sizes`, `speedup`, `buffer`,
    `reconfiguration`, `hold` and `seed` may be lists, and the first three dicts by label.
    """
    return _warned(delays.run_sweep(planning.plan(settings)))


@takes(CapacitySettings[Never, Never])
@without_users_mesh()
def capacity(settings: CapacitySettings) -> Capacity:
    """Finds the maximum stable load, to within `bracket`, and the saturation throughput."""
    plan = capacities.plan(settings)
    if len(plan.points) > 1:
        raise InputError("capacity takes one value for each setting; call it once for each")
    return capacities.run_searches(plan)[0]


@takes(LoadSettings[Never, Never])
def bound(settings: LoadSettings) -> Bound:
    """The paper's bounds on QPS-1's backlog and delay, the output-queued floor, and MWM's limit."""
    refuse_a_trace(settings, "bound")
    refuse_own_arrivals(settings)
    workload, traffic = one_traffic(settings)
    return bound_at(traffic, workload.columns)
