"""The library's batch functions. Keywords are the flags of flags.md, and fields are the columns."""

import dataclasses
import os
import warnings
from typing import Any

from qpsjax.errors import InputError
from qpsjax.front import capacities, planning, sweeps
from qpsjax.front.results import Bound, Capacity, Result
from qpsjax.front.runner import Observer
from qpsjax.front.stopping import DEFAULT_CONFIDENCE
from qpsjax.front.workloads import Workload, one_traffic
from qpsjax.theory.bounds import bounds

PathLike = str | os.PathLike[str]


def _warned(results: list[Result]) -> list[Result]:
    for result in results:
        if result.note and result.status in ("fixed", "budget"):
            message = f"{result.scheduler} at load {result.load:g}: {result.note}"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
    return results


def estimate(
    scheduler: Any = "qps-3",
    *,
    load: float | None = None,
    pattern: Any = "uniform",
    ports: int | None = None,
    arrivals: str = "bernoulli",
    burst: float | None = None,
    chain: Any = None,
    confidence: float = DEFAULT_CONFIDENCE,
    rtol: float | None = None,
    atol: float | None = None,
    min_slots: int | str | None = None,
    max_seconds: float | None = None,
    slots: int | None = None,
    warmup: int | None = None,
    replicas: int | None = None,
    seed: int = 0,
    tails: bool = False,
    baseline: Any = None,
    out: PathLike | None = None,
    checkpoint_seconds: float = planning.SweepSettings.checkpoint_seconds,
    platform: str | None = None,
    devices: int | None = None,
) -> Result:
    """Estimates the mean delay at one point, with a confidence interval.

    By default it finds the warm-up, and runs until the 98% interval is within 1% or 300 seconds
    have passed; with `slots` it runs exactly `warmup + slots` slots.

    Args:
        scheduler: a name such as "qps-3", a function of (key, queues), or a `Scheduler`.
        pattern: a name, the path of a matrix file, or a square array.
        ports: 64 by default; a file or an array brings its own.
        chain: for "markov" arrivals, a file or a pair (transition matrix, packets per state).

    Raises:
        InputError: a setting is not valid, or the scheduler does not give matchings.
    """
    settings = planning.SweepSettings(**locals())
    points, baseline_name = planning.plan(settings)
    others = [point for point in points[1:] if point.scheduler.name != baseline_name]
    if others or len({(point.workload, point.load) for point in points}) > 1:
        raise InputError("estimate takes one value for each setting; qpsjax.sweep takes lists")
    return _warned(sweeps.run_sweep(settings, points, baseline_name, Observer()))[0]


def sweep(scheduler: Any = "qps-3", **settings: Any) -> list[Result]:
    """Runs the product of the settings, like `qpsjax run`.

    Takes the keywords of `estimate`, and `capacity_from` and `capacity_share`. `scheduler`,
    `pattern`, `arrivals`, `load`, `ports` and `burst` may be lists, and `scheduler` a dict from
    label to scheduler.
    """
    given = planning.SweepSettings(scheduler=scheduler, **settings)
    return _warned(sweeps.run_sweep(given, *planning.plan(given), Observer()))


def capacity(
    scheduler: Any = "qps-3",
    *,
    pattern: Any = "uniform",
    ports: int | None = None,
    arrivals: str = "bernoulli",
    burst: float | None = None,
    chain: Any = None,
    bracket: float = capacities.DEFAULT_BRACKET,
    max_seconds: float | None = None,
    replicas: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    checkpoint_seconds: float = planning.SweepSettings.checkpoint_seconds,
    platform: str | None = None,
    devices: int | None = None,
) -> Capacity:
    """Finds the maximum stable load, to within `bracket`, and the saturation throughput.

    `max_seconds` (60 by default) is for each load that the search tries.
    """
    settings = capacities.CapacitySettings(**locals())
    points = capacities.plan(settings)
    if len(points) > 1:
        raise InputError("capacity takes one value for each setting; call it once for each")
    return capacities.run_searches(settings, points, Observer())[0]


def bound_at(workload: Workload, load: float) -> Bound:
    figures = dataclasses.asdict(bounds(workload.at(load)))
    return Bound(**figures, **workload.columns, load=load)


def bound(
    *,
    load: float | None = None,
    pattern: Any = "uniform",
    ports: int | None = None,
    arrivals: str = "bernoulli",
    burst: float | None = None,
    chain: Any = None,
) -> Bound:
    """The paper's bounds on QPS-1's backlog and delay, and the output-queued floor."""
    workload, traffic = one_traffic(pattern, load, ports, arrivals, burst, chain)
    return bound_at(workload, traffic.load)
