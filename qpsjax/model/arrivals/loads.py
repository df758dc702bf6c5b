"""An arrival model's table at a load that JAX traces.

The models make their tables on the host, in double precision. Here the entries that depend on the
load are made again in single precision, in forms that keep a small chance exact to six digits.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.model.alias import traced_alias_table
from qpsjax.model.arrivals import arrival_model
from qpsjax.model.arrivals.base import CERTAIN, Table
from qpsjax.model.arrivals.per_voq import MAX_DRAWS
from qpsjax.model.promotion import standard_promotion
from qpsjax.model.traffic import Traffic

# The entry that voids a run at a traced load out of range, which no check can see.
LOAD_IS_VALID = "load_is_in_range"
_CERTAIN_MEAN = math.log(4 * CERTAIN)  # of a Poisson count that is 0 too seldom for a word to tell


def _words(values: Array) -> Array:
    return jnp.round(values * CERTAIN).astype(jnp.uint32)


def _threshold(chance: Array) -> Array:
    return _words(jnp.clip(chance, 0, 1))


def _complement(chance: Array) -> Array:
    """The threshold of 1 - chance, which single precision could not hold."""
    return np.uint32(CERTAIN) - _threshold(chance)


def _times(load: Array, shares: np.ndarray) -> Array:
    return load * jnp.asarray(shares, jnp.float32)


def _input_rates(traffic: Traffic, load: Array) -> Array:
    return jnp.minimum(_times(load, traffic.pattern.sum(axis=1)), 1)


def _means(chances: Array) -> Table:
    table = {}
    for name, axis in (("by_input", 1), ("by_output", 0)):
        sums = chances.sum(axis=axis)
        table[name] = _words(sums)
        table[f"pairs_{name}"] = _threshold((sums**2 - (chances**2).sum(axis=axis)) / 2)
    return table


def _coins(chances: Array) -> Table:
    """The Poisson counts and the destinations by which `per_voq` tosses these coins."""
    means = jnp.minimum(-jnp.log1p(-jnp.minimum(chances, 1)), _CERTAIN_MEAN)
    totals = means.sum(axis=1)
    counts = jnp.arange(1, MAX_DRAWS, dtype=jnp.float32)[:, None]
    exactly = jnp.vstack([jnp.exp(-totals), totals / counts]).cumprod(axis=0)
    at_most = exactly.cumsum(axis=0)
    more = jnp.vstack([exactly[:0:-1].cumsum(axis=0)[::-1], jnp.zeros_like(totals)])
    shares = jnp.where(totals[:, None] > 0, means, 1)
    return {
        "at_most": jnp.where(at_most < 0.5, _threshold(at_most), _complement(more)),
        "alias": traced_alias_table(shares / shares.sum(axis=1, keepdims=True)),
    }


def _bernoulli(traffic: Traffic, load: Array) -> Table:
    means = _means(_times(load, traffic.pattern))
    return means | {"rate": _threshold(_input_rates(traffic, load))}


def _onoff(traffic: Traffic, load: Array) -> Table:
    rate, phase = _input_rates(traffic, load), 1 + traffic.mean_on
    whole = rate + phase * (1 - rate)  # `Traffic.onoff_steps`, with its fractions cancelled
    return _bernoulli(traffic, load) | {
        "on_after_on": _complement((1 - rate) / whole),
        "on_after_off": _threshold(rate / whole),
    }


def _independent(traffic: Traffic, load: Array) -> Table:
    rates = _times(load, traffic.pattern)
    return _coins(rates) | _means(rates)


def _markov(traffic: Traffic, load: Array) -> Table:
    if traffic.chain is not None:
        return {"keep": _threshold(_times(load, traffic.pattern / traffic.chain.rate))}
    rates = _times(load, traffic.pattern)
    start = jnp.minimum(rates / (traffic.mean_on * (1 - rates)), 1)
    halves = _means(start / 2)
    return _coins(start) | {
        "steady": _coins(rates),
        "start": _threshold(start).reshape(-1),
        "half_starts": (halves["by_input"], halves["by_output"]),
    }


def _messages(traffic: Traffic, load: Array) -> Table:
    assert traffic.sizes is not None
    words = _input_rates(traffic, load) / float(traffic.sizes.mean) * CERTAIN
    coarse = jnp.floor(words)
    return {"rate": coarse.astype(jnp.uint32), "rest_of_rate": _threshold(words - coarse)}


def _own(traffic: Traffic, load: Array) -> Table:
    return {"rates": _times(load, traffic.pattern)}


_ENTRIES: dict[str, Callable[[Traffic, Array], Table]] = {
    "per_input.bernoulli": _bernoulli,
    "per_input.onoff": _onoff,
    "per_input.spread": _onoff,
    "per_voq.independent": _independent,
    "per_voq.markov": _markov,
    "messages.model": _messages,
    "own.model": _own,
}


@jax.custom_jvp
def _without_a_gradient(load: Array) -> Array:
    return load


@_without_a_gradient.defjvp
def _(primals: Any, tangents: Any) -> NoReturn:
    raise InputError(
        "load: has no gradient, as packets are whole and JAX would give 0. Take the difference "
        "between two loads on the same key, or pass jax.lax.stop_gradient(load)"
    )


def table_of(traffic: Traffic) -> Table:
    """The table at the traffic's own load, as JAX's arrays."""
    return jax.tree.map(
        jnp.asarray, arrival_model(traffic).tabulate(traffic) | {LOAD_IS_VALID: True}
    )


@standard_promotion()
def table_at(traffic: Traffic, load: Any) -> Table:
    """The table of the same traffic at another load. A traced one out of range brings nothing."""
    if (entries := _ENTRIES.get(traffic.kind.builder)) is None:
        raise InputError(
            f"load: arrivals {traffic.arrivals} have no rates to scale; "
            "build one switch for each load"
        )
    if isinstance(load, list | tuple) or np.ndim(load):
        raise InputError("load: must be one number; for several, use jax.vmap")
    if not isinstance(load, jax.core.Tracer):
        return table_of(
            dataclasses.replace(traffic, load=values.decimal_number("load", load, 0, 1))
        )
    load, highest = _without_a_gradient(jnp.asarray(load, jnp.float32)), traffic.highest_load
    is_in_range = (load >= 0) & (load <= highest * (1 + 2**-22))
    load = jnp.where(is_in_range, jnp.minimum(load, highest), 0)
    return table_of(traffic) | entries(traffic, load) | {LOAD_IS_VALID: is_in_range}
