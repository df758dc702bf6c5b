"""What `qpsjax.tune` achieves on two cases: `python -m validation.tuning [CASE] [--seed=K]`."""

import argparse
import functools
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.figure import Figure

import qpsjax
from qpsjax.plots import draw, page

Match = Callable[[Array, Array], Array]

# The least delay of any scheduler on this 2 x 2 switch, by value iteration; and the goal.
OPTIMUM, GOAL = 1.3215, 1.335
PLAIN_QPS = {"power": 1.0, "crowding": 0.0, "backlog": 0.0}


def weighted_mwm(parameters: dict[str, Array]) -> Match:
    """All zeros is MWM. But for `size`, each is a pair: for the diagonal, and for the rest."""

    def match(key: Array, queues: Array) -> Array:
        power, bonus, rivalry = (
            jnp.where(jnp.eye(len(queues)), parameters[name][0], parameters[name][1])
            for name in ("power", "bonus", "rivalry")
        )
        rivals = queues.sum(axis=0, keepdims=True) + queues.sum(axis=1, keepdims=True) - 2 * queues
        weights = queues ** (1 + power) + bonus + rivalry * jnp.log1p(rivals)
        weights = jnp.maximum(weights + 10 * parameters["size"], 1e-3)
        return qpsjax.max_weight_matching(key, jnp.where(queues > 0, weights, 0))

    return match


def weighted_qps(parameters: dict[str, Array]) -> Match:
    """QPS-3 with weights that depend on the ports' backlogs."""

    def match(key: Array, queues: Array) -> Array:
        at_inputs, at_outputs = queues.sum(axis=1, keepdims=True), queues.sum(axis=0, keepdims=True)
        propose = queues ** parameters["power"] * (1.0 + at_outputs) ** parameters["crowding"]
        accept = queues * (1.0 + at_inputs) ** parameters["backlog"]
        return qpsjax.qps_rounds(key, jnp.where(queues > 0, propose, 0), accept, rounds=3)

    return match


def two_by_two(seed: int) -> tuple[qpsjax.Tuning, bool]:
    """MWM tuned on a 2 x 2 switch, and whether it came near the known optimum."""
    start = {name: np.zeros(2) for name in ("power", "bonus", "rivalry")} | {"size": np.zeros(())}
    traffic: dict[str, Any] = {"ports": 2, "arrivals": "independent", "pattern": "diagonal"}
    tuned = qpsjax.tune(
        weighted_mwm, start, **traffic, load=0.8, steps=150, pairs=128, rtol=0.002, seed=seed
    )
    print(f"The optimum is {OPTIMUM}, and the goal {GOAL}.")
    return tuned, (tuned.comparisons[0].end.ci_high or np.inf) <= GOAL


def qps_3(seed: int) -> tuple[qpsjax.Tuning, bool]:
    """QPS-3 tuned on four patterns, and whether it gained on each."""
    tuned = qpsjax.tune(
        weighted_qps, PLAIN_QPS, ports=16, pattern="all", load=0.78, steps=30, pairs=16, seed=seed
    )
    return tuned, all(one.outcome == "better" for one in tuned.comparisons)


def elsewhere(tuned: qpsjax.Parametric, seed: int) -> None:
    """The same parameters against the built-in QPS-3: on a larger switch too, and in capacity."""
    both: dict[str, Any] = {"tuned": tuned, "qps-3": "qps-3"}
    for row in qpsjax.sweep(
        both, ports=[16, 64], pattern="all", load=0.78, baseline="qps-3", max_seconds=60, seed=seed
    ):
        print(row, *[row.difference_low, row.difference_high] * (row.scheduler == "tuned"))
    search = functools.partial(qpsjax.capacity, ports=16, bracket=0.01, max_seconds=15, seed=seed)
    for pattern in ("uniform", "quasi_diagonal", "log_diagonal", "diagonal"):
        for name, scheduler in (("tuned", tuned), ("qps-3", qpsjax.scheduler("qps-3"))):
            found = search(scheduler, pattern=pattern)  # type: ignore[arg-type]
            print(f"capacity, {name}, {pattern}: {found.stable_low:.3f} to {found.stable_high:.3f}")


def draw_curves(results: dict[str, qpsjax.Tuning], stem: Path) -> None:
    """Saves the learning curves."""
    with page.paper_style():
        figure = Figure((3.3 * len(results), 2.4), layout="constrained")
        for index, (name, tuned) in enumerate(results.items(), 1):
            axes = figure.add_subplot(1, len(results), index)
            axes.plot([step.delay for step in tuned.history])
            axes.set(title=name, xlabel="Step", ylabel="Candidates' delay (slots)")
    draw.save(figure, stem)


CASES = {"2x2": two_by_two, "qps-3": qps_3}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=CASES, help="by default, both")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--elsewhere", action="store_true", help="also N = 64, and the capacity")
    parser.add_argument("--plot", type=Path, metavar="STEM", help="draw the learning curves")
    given, results, missed = parser.parse_args(), {}, 0
    for name in [given.case] if given.case else CASES:
        began = time.monotonic()
        results[name], is_reached = CASES[name](given.seed)
        print(results[name], results[name].parameters, sep="\n")
        seconds, missed = time.monotonic() - began, missed + (not is_reached)
        print(f"{name}: {'reached' if is_reached else 'MISSED'} in {seconds:.0f} s\n", flush=True)
    if given.plot:
        draw_curves(results, given.plot)
    if given.elsewhere and "qps-3" in results:
        elsewhere(results["qps-3"].scheduler, given.seed)
    return missed


if __name__ == "__main__":
    sys.exit(main())
