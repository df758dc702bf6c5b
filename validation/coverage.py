"""How often the automatic interval holds the true mean, over many seeds.

    python -m validation.coverage [CASE[:SEEDS]...]

The true mean is a reference row, or is calculated. A case with neither is judged against the mean
over its seeds, and the bias of that against one long run without controls.
"""

import dataclasses
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import qpsjax
from qpsjax.settings.declared import SweepSettings
from qpsjax.sweeps import planning
from qpsjax.sweeps.observers import Observer
from qpsjax.sweeps.session import session
from validation import exact, own, reference, slow


class Case(NamedTuple):
    """A point whose intervals are counted, and how its true mean is found."""

    row: str  # words that pick the reference row, if there is one
    seeds: int
    settings: dict[str, Any] = {}  # noqa: RUF012
    long_run: float = 0.25  # its slots, as a share of those of all seeds
    columns: tuple[str, str, str] = ("mean_delay", "ci_low", "ci_high")
    first_seed: int = 0
    truth: Callable[[], tuple[float, float]] | None = None  # a mean and its error
    is_wide: bool = False  # on purpose: for what has not been seen, or for few replicas


def _light(ports: int, load: float, **more: Any) -> Case:
    settings = {"scheduler": "qps-1", "ports": ports, "load": load, **more}
    return Case("", 300, settings, truth=lambda: exact.light_delay(ports, load))


def _own_outputs(sizes: Any, rtol: float) -> Case:
    settings = {"scheduler": "islip", "pattern": np.eye(16), "load": 0.5, "rtol": rtol}
    settings |= {"arrivals": "messages", "sizes": sizes}
    columns = "mean_completion", "completion_low", "completion_high"
    return Case("", 200, settings, columns=columns, truth=lambda: (exact.completion(sizes, 0.5), 0))


def _frames(estimator: str) -> Case:
    """Its replicas all go dark in the same slots."""
    settings = _OPTICAL | {"scheduler": "rotor", "hold": "frame:slots=40", "replicas": 256}
    return Case(
        "",
        300,
        settings | {"estimator": estimator},
        first_seed=300,  # the rule was made with lower seeds in view
        truth=lambda: (exact.rotor_delay(0.6 / 8, lit=40, cycle=8 * 50), 0),
    )


def _replay(name: str, **more: Any) -> Case:
    """The trace of docs/replay.md. Its true mean is that of very many replicas."""
    path = _INPUTS / "eight_messages.csv"
    settings: dict[str, Any] = {"arrivals": "trace", "pattern": path, "load": 0.8}
    ends = ("ci_low", "ci_high") if name == "delay" else (f"{name}_low", f"{name}_high")

    def truth() -> tuple[float, float]:
        row = qpsjax.estimate(**settings, replicas=2**13, seed=2**31)
        mean, high = getattr(row, f"mean_{name}"), getattr(row, ends[1])
        return mean, (high - mean) / stats.norm.ppf((1 + row.confidence) / 2)

    columns = (f"mean_{name}", *ends)
    # The delay hardly varies, so its interval is all allowance for an outcome that was not seen.
    is_wide = bool(more) or name == "delay"
    return Case("", 300, settings | more, columns=columns, truth=truth, is_wide=is_wide)


def _measure(name: str, **more: Any) -> Case:
    """A user's measure, under traffic that is steady or follows `own.daily`."""
    settings = _RANDOM_SERVICE | {"measure": getattr(own, name)} | more

    def truth() -> tuple[float, float]:
        ports, load = settings["ports"], settings["load"]
        if "arrivals" in settings:
            return own.mean_of(name, own.daily_lengths(ports, load)), 0
        return own.mean_of(name, exact.voq_lengths(load / ports, 1 / ports)), 0

    columns = name, f"{name}_low", f"{name}_high"
    return Case("", 300, settings, columns=columns, truth=truth, is_wide=bool(more))


def _daily(period: int | None, **more: Any) -> Case:
    settings = _RANDOM_SERVICE | {"arrivals": qpsjax.ArrivalProcess(own.daily, period=period)}
    return Case(
        "", 300, settings | more, truth=lambda: (own.daily_delay(4, 0.6), 0), is_wide=not period
    )


def _unmet(make: Callable[..., tuple[dict[str, Any], float]], *arguments: float) -> Case:
    """Traffic that a short run does not meet. Such a run would find a delay of 1."""
    settings, delay = make(*arguments)
    is_wide = "chain" not in settings  # as for any arrivals of a user's that declare no period
    return Case("", 200, settings | {"rtol": 0.1}, truth=lambda: (delay, 0), is_wide=is_wide)


_RANDOM_SERVICE: dict[str, Any] = {"scheduler": "best-of-1", "ports": 4, "load": 0.6, "rtol": 0.03}
_INPUTS = Path(__file__).parent.parent / "tests/inputs"
# The row's own error is too large to judge 4096 replicas. This is the same C simulator's mean over
# seeds 1 to 40, of 10^8 slots each.
_SLOW = Case("qps-1 uniform 8 0.64", 300, truth=lambda: (9.1520, 0.0018))
_LOSS = ("loss_rate", "loss_low", "loss_high")
_BUFFERED = {"scheduler": "qps-1", "ports": 8, "load": 0.58, "rtol": 0.02}
_OPTICAL = {"ports": 8, "load": 0.6, "reconfiguration": 10}
_IDLE_PORTS = [[6, 1, 0, 0, 0], [0, 0, 0, 0, 0], [3, 4, 0, 0.1, 0], [0.5, 2, 0, 1, 0], [0] * 5]
CASES = {
    "exact-qps-1": Case("qps-1 2 exact", 300),
    "exact-qps-3": Case("qps-3 2", 300),
    "slow": _SLOW,
    "slow-4": _SLOW._replace(settings={"replicas": 4}),
    "bursts": Case("qps-3 8 onoff 256.0", 300, {"rtol": 0.05}),
    "islip": Case("islip quasi_diagonal 0.75 yardstick bernoulli", 300),
    "mwm": Case("", 300, {"scheduler": "mwm", "ports": 8, "load": 0.95}),
    "long-bursts": Case(
        "", 300, {"ports": 4, "load": 0.5, "arrivals": "onoff", "burst": 1024, "rtol": 0.05}
    ),
    "idle-ports": Case("", 300, {"pattern": _IDLE_PORTS, "load": 0.8}),
    "exact-4096": Case("qps-3 2", 300, {"replicas": 4096}),
    "slow-4096": _SLOW._replace(settings={"replicas": 4096}),
    # The rule for runs far inside their target was made with seeds below 300 in view.
    "light": _light(64, 0.01)._replace(first_seed=300),
    "tiny": _light(2, 0.02, rtol=0.05),  # with replicas enough to fill a CPU's vectors
    "loss": Case("", 300, _BUFFERED | {"buffer": 8}, columns=_LOSS, is_wide=True),
    "rare-loss": Case("", 300, _BUFFERED | {"buffer": 11}, long_run=1, columns=_LOSS, is_wide=True),
    "rotor": Case("rotor exact", 300),
    "adaptive": Case("", 300, _OPTICAL | {"scheduler": "mwm", "hold": "adaptive"}, long_run=1),
    "frames": _frames("plain"),
    "frames-controlled": _frames("controlled"),
    "replay-delay": _replay("delay"),
    "replay": _replay("slowdown"),
    "replay-8": _replay("slowdown", replicas=8),
    "small-sizes": _own_outputs(_INPUTS / "small_sizes.txt", 0.03),
    "websearch": _own_outputs("websearch", 0.1),
    "indicator": _measure("is_busy"),
    "float": _measure("decay"),
    "rare-event": _measure("is_long", load=0.4, stop_on="mean_delay"),
    "daily": _daily(own.PERIOD),
    "daily-undeclared": _daily(None),
    "daily-undeclared-64": _daily(None, replicas=64),
    "daily-undeclared-fixed": _daily(None, rtol=None, slots=10_000, warmup=2000, replicas=64),
    "daily-indicator": _measure("is_busy", arrivals=own.daily),
    "modulated": _unmet(slow.modulated, 2e4),
    "incast": _unmet(slow.incast, 4e4, 60),
    "rare-state": _unmet(slow.rare_state, 2e-6, 150),
}
_LONG_RUN_REPLICAS = 16


class Coverage(NamedTuple):
    """How a case's intervals did over its seeds."""

    seeds: int
    held: int
    converged: int
    width_ratio: float  # the mean half-width over what the spread across seeds calls for
    half_width: float  # relative to the true mean, like the next two
    bias: float
    bias_error: float  # the standard error of the bias, with that of the true mean


def _long_run(
    case: Case, settings: dict[str, Any], results: list[dict[str, Any]]
) -> tuple[float, float]:
    total = sum(result["measured_slots"] * result["replicas"] for result in results)
    run = qpsjax.estimate(
        **{name: value for name, value in settings.items() if name not in ("rtol", "replicas")},
        slots=int(total * case.long_run / _LONG_RUN_REPLICAS),
        warmup=max(result["warmup_slots"] for result in results),
        replicas=_LONG_RUN_REPLICAS,
        seed=case.first_seed + case.seeds,
    )
    value, _, high = (getattr(run, name) for name in case.columns)
    return value, (high - value) / stats.t.ppf((1 + run.confidence) / 2, _LONG_RUN_REPLICAS - 1)


def measure(case: Case) -> Coverage:
    """Runs all seeds of a case."""
    (row,) = reference.rows(*case.row.split()) if case.row else (None,)
    settings = (row.settings if row else {}) | case.settings
    plan = planning.plan(SweepSettings(**settings))
    (first,) = plan.points
    with session(plan, Observer(), lambda store: []) as runner:
        seeds = range(case.first_seed, case.first_seed + case.seeds)
        runner.run([dataclasses.replace(first, seed=seed) for seed in seeds])
    results = [point["figures"] for point in runner.store.points.values()]
    if case.truth:
        truth, error = case.truth()
    elif row:
        truth, error = row.mean_delay, row.std_error
    else:
        truth, error = _long_run(case, settings, results)
    mean, low, high = (
        np.array([result.get(name, np.nan) for result in results]) / truth for name in case.columns
    )
    spread, half_width = mean.std(ddof=1), (high - low).mean() / 2
    centre = 1 if row or case.truth else mean.mean()
    return Coverage(
        seeds=case.seeds,
        held=int(((low <= centre) & (high >= centre)).sum()),
        converged=sum(result["status"] in ("converged", "replayed", "fixed") for result in results),
        width_ratio=half_width / (stats.norm.ppf((1 + first.rule.confidence) / 2) * spread),
        half_width=half_width,
        bias=mean.mean() - 1,
        bias_error=np.hypot(spread / np.sqrt(case.seeds), error / truth),
    )


def main(words: list[str]) -> int:
    print("| case | seeds | converged | held | width ratio | half-width | bias |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    passed = True
    for name, _, seeds in (word.partition(":") for word in words or CASES):
        found = measure(CASES[name]._replace(seeds=int(seeds or CASES[name].seeds)))
        is_tight = found.width_ratio <= 1.25 or CASES[name].is_wide
        passed &= bool(found.held >= 0.96 * found.seeds and is_tight)
        print(
            f"| {name} | {found.seeds} | {found.converged} "
            f"| {found.held} ({found.held / found.seeds:.1%}) | {found.width_ratio:.2f} "
            f"| {found.half_width:.2%} | {found.bias:+.2%} ± {found.bias_error:.2%} |",
            flush=True,
        )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
