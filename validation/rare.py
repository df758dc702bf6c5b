"""How often the intervals of drains and replays hold, when a slow outcome is rare.

    python -m validation.rare [CASE[:SEEDS]...]

Each true mean is exact, but that of `eclipse`, which is the mean of 262,144 demands.
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

import qpsjax

_SEEDS, _LEAST_SHARE = 300, 0.96


class Case(NamedTuple):
    """A drain or a replay, and the true mean of one of its figures."""

    run: Callable[..., list[Any]]
    settings: dict[str, Any]
    truth: float
    columns: tuple[str, str] = ("makespan_low", "makespan_high")


def dozing(chance: float, slots: int) -> qpsjax.Scheduler:
    """A planner that serves the diagonal. With this chance it first idles for so many slots."""

    def step(is_first: Array, key: Array, queues: Array) -> tuple[Array, qpsjax.Hold]:
        idles = is_first & jax.random.bernoulli(key, chance)
        outputs = jnp.where(idles, -1, jnp.arange(len(queues)))
        return jnp.array(False), qpsjax.Hold(outputs, jnp.where(idles, slots, queues.max()))

    return qpsjax.Scheduler(lambda ports: jnp.array(True), step)


def halting(chance: float) -> qpsjax.Scheduler:
    """It serves the diagonal, slot by slot. With this chance, it does so only in odd slots."""

    def step(state: Any, key: Array, queues: Array) -> tuple[Any, Array]:
        slot, is_slow = state
        is_slow |= (slot == 0) & jax.random.bernoulli(key, chance)
        idles = is_slow & (slot % 2 == 0)
        return (slot + 1, is_slow), jnp.where(idles, -1, jnp.arange(len(queues)))

    return qpsjax.Scheduler(lambda ports: (0, jnp.array(False)), step)


def _dozing(chance: float, slots: int, **more: Any) -> Case:
    settings = {"scheduler": dozing(chance, slots), "pattern": 500 * np.eye(2), **more}
    return Case(qpsjax.drain, settings, 500 + chance * slots)


def _stray_flow(ports: int) -> Case:
    """QPS-1 serves the stray flow first with a chance of 20 / 1020, and then needs a third hold."""
    demand = 1000 * np.eye(ports)
    demand[0, 1] = 20
    # Input 1 wins output 1 in that case, so input 0 has sent nothing after the first hold.
    settings = {"scheduler": "qps-1", "hold": "gated", "pattern": demand, "reconfiguration": 100}
    return Case(qpsjax.drain, settings, 1220 + 1100 * 20 / 1020)


def _replay(demand: Any, truth: float, stem: str = "ci", **settings: Any) -> Case:
    sources, targets = np.nonzero(demand := np.asarray(demand))
    columns = {"slot": 0, "src": sources, "dst": targets, "packets": demand[sources, targets]}
    settings |= {"arrivals": "trace", "pattern": pd.DataFrame(columns)}
    return Case(qpsjax.sweep, settings, truth, (f"{stem}_low", f"{stem}_high"))


_CROSSED = [[300, 100], [100, 300]]
_GATED: dict[str, Any] = {"scheduler": "qps-3", "hold": "gated", "reconfiguration": 20}
_EXPERTS = {"pattern": "moe:skew=2", "ports": 4, "packets": 100, "reconfiguration": 500}
CASES = {
    "stray-flow": _stray_flow(2),
    "stray-flow-64": _stray_flow(64),
    "crossed": Case(qpsjax.drain, _GATED | {"pattern": _CROSSED}, 440 + 320 * 3 / 128),
    "eclipse": Case(qpsjax.drain, _EXPERTS | {"scheduler": "eclipse"}, 1736.3),
    "dozing-1%": _dozing(0.01, 1000),
    "dozing-0.3%": _dozing(0.003, 500),
    "dozing-0.05%": _dozing(0.0005, 500),
    "dozing-long": _dozing(0.005, 10_000, rtol=0.05),
    "dozing-32": _dozing(0.03, 500, replicas=32),
    "dozing-window": Case(
        qpsjax.drain, _dozing(0.004, 500, window=500).settings, 0.996, ("share_low", "share_high")
    ),
    "halting": Case(qpsjax.drain, {"scheduler": halting(0.015), "pattern": 400 * np.eye(8)}, 406),
    "replay": _replay(_CROSSED, 229.607421875, **_GATED),
    "replay-halting": _replay(
        100 * np.eye(4, dtype=int), 49.5 + 0.004 * 50.5, scheduler=halting(0.004)
    ),
    "replay-dozing": _replay(
        np.diag([1, 200]), 1 + 0.01 * 50 * (1 + 1 / 200) / 2, "slowdown", scheduler=dozing(0.01, 50)
    ),
}


def held(case: Case, seeds: int) -> tuple[int, float]:
    """The seeds whose interval holds the true mean, and the mean of their replicas."""
    rows = case.run(**case.settings, seed=list(range(seeds)))
    ends = [[getattr(row, column) for column in case.columns] for row in rows]
    replicas = float(np.mean([row.replicas for row in rows]))
    return sum(low <= case.truth <= high for low, high in ends), replicas


def main(words: list[str]) -> int:
    print("| case | seeds | held | replicas |\n| --- | --- | --- | --- |")
    passed = True
    for name, _, given in (word.partition(":") for word in words or CASES):
        count, replicas = held(CASES[name], seeds := int(given or _SEEDS))
        passed &= count >= _LEAST_SHARE * seeds
        print(f"| {name} | {seeds} | {count} ({count / seeds:.1%}) | {replicas:.0f} |", flush=True)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
