"""Follows the estimated gradient with an Optax optimiser."""

import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax
from tqdm.auto import tqdm

from qpsjax.cluster import peers
from qpsjax.errors import InputError
from qpsjax.settings.declared import TuneSettings
from qpsjax.tuning.gradient import Sampler, Slope
from qpsjax.tuning.verdict import Step


class _OutOfTime(Exception):
    pass


def optimizer_of(settings: TuneSettings) -> optax.GradientTransformationExtraArgs:
    """The user's optimiser, or the default one."""
    if (given := settings.optimizer) is None:
        # A short memory of the gradient's size, which falls steeply once the queues are stable.
        given = optax.adam(optax.cosine_decay_schedule(settings.spread / 2, settings.steps), b2=0.9)
    if not (hasattr(given, "init") and hasattr(given, "update")):
        raise InputError(f"optimizer: must be one such as optax.adam(0.1), got {given!r}")
    return optax.with_extra_args_support(given)


def _local_model(start: Any, slope: Slope, spread: float) -> Callable[[Any], Any]:
    """For optimisers that search along a line: the slope, bent to be least at `spread` away."""
    size = math.sqrt(optax.tree.vdot(slope.gradient, slope.gradient))

    def score(parameters: Any) -> Any:
        move = optax.tree.sub(parameters, start)
        bend = size * optax.tree.vdot(move, move) / (2 * spread)
        return slope.score + optax.tree.vdot(slope.gradient, move) + bend

    return score


def search(
    settings: TuneSettings, sampler: Sampler, parameters: Any, deadline: float
) -> tuple[Any, list[Step]]:
    """The last parameters, and the steps that there was time for."""

    def check() -> None:
        if peers.agreed(time.monotonic() > deadline)[0]:
            raise _OutOfTime

    optimizer, history = optimizer_of(settings), []
    state, is_shown = optimizer.init(parameters), settings.progress and peers.is_leader()
    with tqdm(range(settings.steps), "tuning", leave=False, disable=not is_shown) as bar:
        for step in bar:
            try:
                slope = sampler.slope(parameters, step, check)
            except _OutOfTime:
                break
            history.append(Step(parameters, math.expm1(slope.score)))
            bar.set_postfix_str(f"delay {history[-1].delay:.4g}", refresh=False)
            model = _local_model(parameters, slope, settings.spread)
            extras = {"value": slope.score, "grad": slope.gradient, "value_fn": model}
            updates, state = optimizer.update(slope.gradient, state, parameters, **extras)
            parameters = jax.device_get(optax.apply_updates(parameters, updates))
            if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(parameters)):
                raise InputError(
                    f"optimizer: its step {step + 1} gave parameters that are not finite; "
                    "lower its learning rate"
                )
    return parameters, history
