import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from qpsjax.engine import wide
from qpsjax.engine.chunks import advance
from qpsjax.engine.devices import find_hardware
from qpsjax.engine.simulation import Simulation
from qpsjax.engine.totals import Totals
from qpsjax.estimation import regression
from qpsjax.meters import controls
from qpsjax.model.traffic import Traffic
from qpsjax.settings.schedulers import resolve
from tests.helpers import DEVIATIONS, assert_mean, assert_same_totals, metered, quick_only, slow
from tests.model.test_traffic import CHAIN, MODELS, SKEWED


def simulation(model, load, replicas, scheduler="qps-1", devices=None):
    traffic = Traffic(model, SKEWED, load, MODELS[model].get("burst"))
    switch = metered(resolve(scheduler).switch(traffic, tails=False, capacity=511), controlled=True)
    return Simulation(switch, traffic, replicas, 11, find_hardware(count=devices))


@pytest.mark.parametrize("model", quick_only(MODELS, lambda name: name in ("bernoulli", "markov")))
def test_each_control_has_mean_zero(model):
    """From the empty start on, and with an idle input; the last load is too much for QPS-1."""
    for load in (0.01, 0.2, 0.6, 1.0):
        ((block,),) = advance([simulation(model, load, 1024)], 256)
        assert_mean(block["controls"], 0)
    # No input gets a pair of packets under bernoulli.
    assert block["controls"].any(axis=0).tolist() == [True] * 4 + [model != "bernoulli", True]


def test_the_controls_are_the_sums_that_they_are_said_to_be():
    run = simulation("bernoulli", 0.9, 2, scheduler="islip")
    rates, expected = 0.9 * SKEWED, np.zeros((2, controls.COUNT))
    pairs = (rates.sum(axis=0) ** 2 - (rates**2).sum(axis=0)).sum() / 2
    found, rounding = 0, np.zeros_like(expected)
    draw = jax.jit(jax.vmap(lambda state: run.switch.generate(run.table, state).arrivals.counts))
    for _ in range(200):
        queues, came = np.asarray(run.states.switch.queues), np.asarray(draw(run.states.switch))
        ((block,),) = advance([run], 1)
        found += block["controls"] / 2**controls.UNIT_BITS
        for replica, (q, a) in enumerate(zip(queues, came, strict=True)):
            x, at_outputs = a - rates, a.sum(axis=0)
            collisions = (at_outputs * (at_outputs - 1)).sum() / 2 - pairs
            weighted = [x.sum(1) @ q.sum(1), x.sum(0) @ q.sum(0), x.sum() * q.sum()]
            expected[replica] += [x.sum(), *weighted, 0, collisions]
            rounding[replica] += np.array([3, q.sum(), q.sum(), 3 * q.sum(), 0, 3]) / 256
        after = np.asarray(run.states.switch.queues)
        squares = [(after.sum(axis=axis) ** 2).sum(axis=1) for axis in (2, 1)]
        np.testing.assert_array_equal(block["levels"][:, 1:3].T, squares)
    assert np.all(np.abs(found - expected) <= rounding) and np.all(
        rounding < 5 + abs(expected).max() / 4
    )


@pytest.mark.parametrize("model", ["onoff", slow("markov")])
def test_no_sum_depends_on_chunks_tiles_or_devices(model):
    (whole,) = advance([simulation(model, 0.8, 3, devices=1)], 300)[0]
    cut = [simulation(model, load, 3, devices=2) for load in (0.8, 0.1)]  # so not in one kernel
    pieces = advance(cut, 50, np.zeros((2, 3), bool))[0]
    pieces += advance(cut, 75, np.array([[False, True]] * 2))[0]
    assert_same_totals(whole, functools.reduce(Totals.then, pieces))


def test_wide_sums_and_products_are_exact():
    first, second = np.random.default_rng(0).integers(0, 2**21, (2, 1024))
    first[0] = second[0] = 2**21 - 1
    total = wide.WideSum.zeros(1024)
    for value in (-(2**31), -(2**31), 5, -(2**31), 2**31 - 1):
        total = total.plus(jnp.full(1024, value, jnp.int32))
    sums = [total, wide.product(jnp.asarray(first), jnp.asarray(second))]
    found = wide.from_digits(np.asarray(wide.digits(sums)))
    assert found.tolist() == [1024 * (4 - 2**32), int(first @ second)]


def test_fitted_coefficients_add_no_bias():
    """Skewed regressors, with which a fit on the corrected units themselves is biased."""
    rng = np.random.default_rng(0)
    x = rng.exponential(size=(1500, 16, 2, 4)) - 1
    y = (x**2).sum(axis=3, keepdims=True)
    means = np.array(
        [(one - regression.explained(one, z, z)).mean() for one, z in zip(y, x, strict=True)]
    )
    assert_mean(means, 4)
    with_ones = np.concatenate([np.ones_like(y), x], axis=3).reshape(1500, 32, 5)
    naive = (np.linalg.pinv(with_ones) @ y.reshape(1500, 32, 1))[:, 0, 0]
    with pytest.raises(AssertionError):
        assert_mean(naive, 4)


def longest_first(key, queues):
    return qpsjax.match("ilqf", key, queues)


@pytest.mark.parametrize(
    ("scheduler", "model"),
    [
        ("mwm", "bernoulli"),
        *(slow("mwm", model) for model in MODELS if model != "bernoulli"),
        slow(longest_first, "onoff"),
    ],
)
def test_controls_reach_the_same_mean_sooner(scheduler, model):
    settings = {"ports": 4, "load": 0.7, "rtol": 0.01, "arrivals": model, **MODELS[model]}
    fast, plain = (
        qpsjax.estimate(scheduler, estimator=name, **settings) for name in (None, "plain")
    )
    assert (fast.estimator, plain.estimator) == ("controlled", "plain")
    assert 2 * fast.measured_slots * fast.replicas < plain.measured_slots * plain.replicas
    error = np.hypot(*(row.ci_high - row.mean_delay for row in (fast, plain))) / 2.33
    assert abs(fast.mean_delay - plain.mean_delay) < DEVIATIONS * error


def test_a_rows_columns_agree():
    row = qpsjax.estimate(
        "islip", ports=4, load=0.6, arrivals="onoff", burst=16, rtol=0.05, tails=True
    )
    assert row.estimator == "controlled" and row.ci_low < row.packet_mean_delay < row.ci_high
    assert row.mean_backlog == pytest.approx(row.mean_delay * row.throughput * row.ports)


def test_what_stays_plain():
    settings = {"ports": 2, "load": 0.5}
    assert qpsjax.estimate(**settings, slots=1000).estimator == "plain"
    assert (
        qpsjax.estimate(**settings, arrivals="markov", chain=CHAIN, rtol=0.2).estimator == "plain"
    )
    with pytest.raises(qpsjax.InputError, match="always plain"):
        qpsjax.estimate(**settings, slots=1000, estimator="controlled")


def test_an_interval_is_never_empty_when_the_controls_explain_everything():
    """Two inputs that share one output: every wait is a collision, or meets an earlier one."""
    row = qpsjax.estimate("mwm", pattern=[[1, 0], [1, 0]], load=0.1, rtol=0.02, confidence=0.9999)
    exact = qpsjax.bound(pattern=[[1, 0], [1, 0]], load=0.1).delay_floor
    assert row.estimator == "controlled" and row.ci_low < exact < row.ci_high


def test_a_baseline_gains_too():
    settings = {"ports": 2, "load": 0.7, "baseline": "qps-1", "confidence": 0.9999, "rtol": 0.02}
    own, base = qpsjax.sweep("qps-3", **settings)
    assert own.estimator == "controlled" and base.difference_low == base.difference_high == 0
    long = qpsjax.estimate("qps-1", ports=2, load=0.7, rtol=0.01, seed=1)
    assert (
        own.difference_low < 0.927434 - long.ci_low
        and 0.927434 - long.ci_high < own.difference_high
    )
    apart = np.hypot(own.ci_high - own.mean_delay, base.ci_high - base.mean_delay)
    assert apart / 2 < own.difference_high - own.delay_difference < 1.1 * apart


@pytest.mark.parametrize(("estimator", "ratio"), [("controlled", 1.1), ("plain", 1)])
def test_a_run_far_inside_its_target_needs_no_allowance_for_stopping(estimator, ratio):
    run = functools.partial(
        qpsjax.estimate, ports=2, load=0.5, min_slots=2**17, estimator=estimator
    )
    loose = run(rtol=0.5)
    near = run(rtol=2 * (loose.ci_high / loose.mean_delay - 1))
    assert (near.estimator, near.mean_delay) == (estimator, loose.mean_delay)
    assert near.ci_high - near.ci_low == pytest.approx(ratio * (loose.ci_high - loose.ci_low))
