import dataclasses
import functools
import math

import jax
import numpy as np
import pytest
from scipy import stats

import qpsjax
from qpsjax import meters
from qpsjax.lowering import compiler
from qpsjax.results.parameters import parameters_among
from qpsjax.schedulers.catalog import ONE_OF_EACH

# One seeded test in 10,000 would fail by chance.
SIGNIFICANCE = 1e-4
DEVIATIONS = 4.5

BUILTINS = ONE_OF_EACH
IN_MESSAGES = {"arrivals": "messages", "sizes": 3}
TIMINGS = ("seconds", "compile_seconds", "device")


def slow(*values, **more):
    return pytest.param(*values, marks=pytest.mark.slow, **more)


def quick_only(cases, is_quick):
    """The other cases are slow."""
    return [case if is_quick(case) else slow(case) for case in cases]


def compilations():
    return compiler.start_compiling.cache_info().misses


def label(scheduler):
    return getattr(scheduler, "__name__", None)


def jit(function):
    return jax.jit(function, compiler_options=qpsjax.pure.compiler_options("cpu"))


def trace(switch, slots, seed=0, replicas=2, keys=None):
    """Each slot's arrivals, queues before sending, outputs and so on, as (replicas, slots, ...)."""

    def one_slot(state, _):
        after, slot = switch.step(switch.rates, state)
        return after, {
            "arrivals": slot.arrivals.counts,
            "queues": state.queues + slot.arrivals.counts,
            "left": after.queues,
            "backlog": after.backlog,
            "outputs": slot.outputs,
            "delays": slot.delays,
            "fits": slot.fits,
            "at_outputs": after.at_outputs,
            "lost": getattr(slot, "lost", None),
            "admitted": getattr(slot, "admitted", slot.arrivals).counts,
            "departures": getattr(slot, "departures", None),
        }

    def run(key):
        return jax.lax.scan(one_slot, switch.init(switch.rates, key), length=slots)[1]

    keys = jax.random.split(jax.random.key(seed), replicas) if keys is None else keys
    return jax.device_get(jit(jax.vmap(run))(keys))


@functools.cache
def traced_run(name, ports, load=0.9, pattern="log_diagonal", slots=400):
    point = {"ports": ports, "load": load, "pattern": pattern, "capacity": slots}
    return trace(qpsjax.pure.switch(name, **point), slots)


def many_matches(name, queues, samples, seed=0):
    keys = jax.random.split(jax.random.key(seed), samples)
    return np.asarray(jit(jax.vmap(lambda key: qpsjax.match(name, key, queues)))(keys))


def assert_distributed(counts, weights):
    counts, weights = np.asarray(counts, float), np.asarray(weights, float)
    assert not counts[weights == 0].any()
    expected = weights[weights > 0] / weights.sum() * counts.sum()
    assert stats.chisquare(counts[weights > 0], expected).pvalue > SIGNIFICANCE


def assert_mean(samples, expected):
    """`samples` are independent along axis 0."""
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert np.all(np.abs(samples.mean(axis=0) - expected) <= DEVIATIONS * error + 1e-12)


def assert_same(first, second):
    for one, other in zip(first, second, strict=True):
        np.testing.assert_array_equal(one, other)


def assert_same_totals(first, second):
    assert (first.slots, first.sums.keys()) == (second.slots, second.sums.keys())
    for name in first.sums:
        np.testing.assert_array_equal(first[name], second[name], name)


def metered(switch, **asked):
    return meters.attached(meters.Request(switch, **asked))


def weight(queues, outputs):
    inputs = np.flatnonzero(outputs >= 0)
    return int(queues[inputs, outputs[inputs]].sum(dtype=np.int64))


def as_plain(value):
    """Dataclasses as dicts, arrays as lists and NaN as None, so that `==` compares every entry."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: as_plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(entry) for entry in value]
    return None if isinstance(value, float) and math.isnan(value) else value


def numbers(row):
    """A result, with its flows and messages, without its timings, device and parameters."""
    plain = as_plain(row)
    left_out = {*TIMINGS, *parameters_among(plain)}
    return {name: value for name, value in plain.items() if name not in left_out}
