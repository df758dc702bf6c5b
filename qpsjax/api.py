"""The library's batch functions. Keywords are the flags of flags.md, and fields are the columns."""

import warnings
from collections.abc import Callable
from typing import Any, Never, ParamSpec, Protocol, cast, overload

from qpsjax.errors import InputError
from qpsjax.model.promotion import without_users_mesh
from qpsjax.results.columns import with_same_fields
from qpsjax.results.drains import Drain
from qpsjax.results.rows import Bound, Capacity, Result, RowList, bound_at, describe
from qpsjax.settings import declared, grids
from qpsjax.settings.declared import CapacitySettings, EstimateSettings, LoadSettings, SweepSettings
from qpsjax.settings.drains import DrainSettings
from qpsjax.settings.fields import takes
from qpsjax.settings.workloads import one_traffic, refuse_a_trace, refuse_own_arrivals
from qpsjax.sweeps import capacities, delays, drains, planning
from qpsjax.sweeps.parameters import refuse_clashes

Keywords = ParamSpec("Keywords")


class _Search(Protocol[Keywords]):
    """For type checkers: `capacity` gives one row for one scheduler, and a list for several."""

    @overload
    def __call__(self, *arguments: Keywords.args, **settings: Keywords.kwargs) -> Capacity: ...
    @overload
    def __call__(self, scheduler: declared.ManyNames, **settings: Any) -> list[Capacity]: ...


def _as_search(function: Callable[Keywords, Any]) -> _Search[Keywords]:
    return cast(_Search[Keywords], function)


def _name_of(row: Result | Drain) -> str:
    return (
        describe(vars(row)) if isinstance(row, Drain) else f"{row.scheduler} at load {row.load:g}"
    )


def _warned(results: list[Any]) -> list[Any]:
    for result in results:
        if result.note and result.status in ("fixed", "budget"):
            warnings.warn(f"{_name_of(result)}: {result.note}", RuntimeWarning, stacklevel=5)
    return RowList(with_same_fields(results))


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


@takes(DrainSettings[declared.ManyNumbers, declared.ManyNames])
@without_users_mesh()
def drain(settings: DrainSettings) -> list[Drain]:
    """Finds how soon a demand is through an optical switch, and how far that is from the bound.

    All packets are in their VOQs at slot 0. Under a random pattern each replica draws its own
    demand, all schedulers get the same ones, and replicas are added until the 98% intervals are
    within 1%. It gives a row for each combination of the settings, which take lists as in `sweep`.

    Raises:
        InputError: a setting is not valid, or the scheduler does not give matchings.
    """
    return _warned(delays.run_sweep(drains.plan(settings)))


def grid(make_scheduler: Callable[[Any], Any], **parameters: Any) -> list[grids.GridScheduler]:
    """The schedulers of every combination of some values, for `sweep`, `capacity` or `drain`.

    Each parameter becomes a column of the rows, and an `x` for `plot` and `table`.

    Args:
        make_scheduler: from a dict with one value of each parameter to a scheduler, as for `tune`.
        **parameters: a list of values, one value, or a dict of values by name. Floats are data:
            JAX traces them, and they share a program. Other values come as they are, and may each
            compile.

    Raises:
        InputError: a value is not valid, or a parameter is called as another column is.
    """
    refuse_clashes(parameters)
    return grids.combinations(make_scheduler, parameters)


@_as_search
@takes(CapacitySettings[Never, Never])
@without_users_mesh()
def capacity(settings: CapacitySettings) -> Capacity | list[Capacity]:
    """Finds the maximum stable load, to within `bracket`, and the saturation throughput.

    For a grid, or any list or dict of several schedulers, it gives a list with a row for each.
    """
    plan = capacities.plan(settings)
    if len({point.scheduler.name for point in plan.points}) < len(plan.points):
        raise InputError("capacity takes one value for each setting; call it once for each")
    rows = capacities.run_searches(plan)
    is_grid = isinstance(settings.scheduler, list) and plan.points[0].scheduler.of_grid
    return RowList(with_same_fields(rows)) if len(rows) > 1 or is_grid else rows[0]


@takes(LoadSettings[Never, Never])
def bound(settings: LoadSettings) -> Bound:
    """The paper's bounds on QPS-1's backlog and delay, the output-queued floor, and MWM's limit."""
    refuse_a_trace(settings, "bound")
    refuse_own_arrivals(settings)
    workload, traffic = one_traffic(settings)
    return bound_at(traffic, workload.columns)
