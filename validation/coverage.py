"""How often the automatic interval holds the true mean, over many seeds.

python -m validation.coverage [CASE[:SEEDS]...]
"""

import dataclasses
import sys
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from qpsjax.settings.declared import SweepSettings
from qpsjax.sweeps import planning
from qpsjax.sweeps.runner import Observer
from qpsjax.sweeps.session import session
from validation import reference


class Case(NamedTuple):
    row: str  # words that pick the reference row
    seeds: int
    settings: dict[str, Any] = {}  # noqa: RUF012
    together: int = 1  # seeds run as one batch, where one would leave the cores idle


_SLOW = "qps-1 uniform 8 0.64"
CASES = {
    "exact-qps-1": Case("qps-1 2", 300),
    "exact-qps-3": Case("qps-3 2", 300),
    "slow": Case(_SLOW, 300),
    "slow-4": Case(_SLOW, 64, {"replicas": 4}, together=32),
    "slow-4096": Case(_SLOW, 12, {"replicas": 4096}),
    "bursts": Case("qps-3 8 onoff 256.0", 60, {"rtol": 0.05, "replicas": 32}, together=4),
    "islip": Case("islip quasi_diagonal 0.75 yardstick bernoulli", 40),
}


class Coverage(NamedTuple):
    seeds: int
    held: int
    converged: int
    width_ratio: float  # the mean half-width over what the spread across seeds calls for
    half_width: float  # relative to the true mean, like the next two
    bias: float
    bias_error: float  # the standard error of the bias, with that of the true mean


def measure(case: Case) -> Coverage:
    (row,) = reference.rows(*case.row.split())
    plan = planning.plan(SweepSettings(**row.settings, **case.settings))
    (first,) = plan.points
    with session(plan, Observer(), lambda store: []) as runner:
        runner.sizes[first.switch] = runner.sizes[first.switch]._replace(points=case.together)
        runner.run([dataclasses.replace(first, seed=seed) for seed in range(case.seeds)])
    results = [point["figures"] for point in runner.store.points.values()]
    mean, low, high = (
        np.array([result.get(name, np.nan) for result in results]) / row.mean_delay
        for name in ("mean_delay", "ci_low", "ci_high")
    )
    spread, half_width = mean.std(ddof=1), (high - low).mean() / 2
    return Coverage(
        seeds=case.seeds,
        held=int(((low <= 1) & (high >= 1)).sum()),
        converged=sum(result["status"] == "converged" for result in results),
        width_ratio=half_width / (stats.norm.ppf((1 + first.rule.confidence) / 2) * spread),
        half_width=half_width,
        bias=mean.mean() - 1,
        bias_error=np.hypot(spread / np.sqrt(case.seeds), row.std_error / row.mean_delay),
    )


def main(words: list[str]) -> int:
    print("| case | seeds | converged | held | width ratio | half-width | bias |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    passed = True
    for name, _, seeds in (word.partition(":") for word in words or CASES):
        found = measure(CASES[name]._replace(seeds=int(seeds or CASES[name].seeds)))
        passed &= bool(found.held >= 0.95 * found.seeds and found.width_ratio <= 1.5)
        print(
            f"| {name} | {found.seeds} | {found.converged} "
            f"| {found.held} ({found.held / found.seeds:.1%}) | {found.width_ratio:.2f} "
            f"| {found.half_width:.2%} | {found.bias:+.2%} ± {found.bias_error:.2%} |",
            flush=True,
        )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
