"""Times what a notebook does: a step of the environment, and an animation."""

import functools
import statistics
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

import qpsjax
from benchmarks.commands import header, row

_TURNS, _PORT_SLOTS = 9, 2**22


def _shift(queues: jax.Array) -> jax.Array:
    """As trivial as a scheduler can be while it looks at the queues."""
    return (jnp.arange(len(queues)) + queues[0, 0]) % len(queues)


def _seconds(function: Callable[[], Any]) -> float:
    began = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - began


def _steps(ports: int, batch: int, arrivals: str) -> None:
    traffic: dict[str, Any] = {"ports": ports, "load": 0.5, "arrivals": arrivals}
    switch = qpsjax.pure.switch(lambda key, queues: _shift(queues), **traffic)
    env, slots = qpsjax.pure.environment(**traffic), _PORT_SLOTS // (ports * batch)

    def of_switch(key: jax.Array) -> Any:
        def one_slot(state: Any, _: None) -> Any:
            state, _ = switch.step(switch.rates, state)
            return state, state.backlog.sum()

        return jax.lax.scan(one_slot, switch.init(switch.rates, key), length=slots)[1]

    def of_environment(key: jax.Array) -> Any:
        def one_slot(now: Any, _: None) -> Any:
            now = env.step(now[0], _shift(now[1].observation))
            return now, now[1].reward

        return jax.lax.scan(one_slot, env.reset(key), length=slots)[1]

    options = qpsjax.pure.compiler_options(jax.default_backend())
    keys = jax.random.split(jax.random.key(0), batch)
    runs = [
        functools.partial(jax.jit(jax.vmap(one), compiler_options=options), keys)
        for one in (of_switch, of_environment)
    ]
    _, *turns = (list(map(_seconds, runs)) for _ in range(1 + _TURNS))
    times = (1e6 * statistics.median(side) / (slots * batch) for side in zip(*turns, strict=True))
    ratio = statistics.median(second / first for first, second in turns)
    row(ports, batch, arrivals, *(f"{figure:.2f}" for figure in (*times, ratio)))


def main() -> None:
    header("N", "switches", "arrivals", "pure.switch µs", "environment µs", "times as long")
    for ports, batch in (4, 256), (16, 64), (64, 1), (64, 16):
        for arrivals in "bernoulli", "independent":
            _steps(ports, batch, arrivals)
    watch = functools.partial(qpsjax.watch, ["qps-1", "mwm"], ports=16, load=0.8)
    watch(slots=1)
    print(f"\n200 frames of two schedulers, once compiled: {_seconds(lambda: watch().gif):.1f} s")


if __name__ == "__main__":
    main()
