"""Parameters as data, the two building blocks, and `tune`."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import linear_sum_assignment

import qpsjax
from qpsjax.engine.devices import find_hardware
from qpsjax.settings.declared import SweepSettings
from qpsjax.sweeps import planning
from qpsjax.tuning.gradient import Sampler
from qpsjax.tuning.verdict import Comparison
from tests.helpers import assert_distributed, assert_mean, compilations, jit, numbers

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def lazy(parameters):
    """Serves the diagonal with probability sigmoid(eagerness), so each VOQ is a Geo/Geo/1 queue."""

    def match(key, queues):
        serves = jax.random.uniform(key, (len(queues),)) < jax.nn.sigmoid(parameters["eagerness"])
        return jnp.where(serves, jnp.arange(len(queues)), -1)

    return match


LOAD = 0.3
QUEUES = {"pattern": np.eye(2), "load": LOAD}
SMALL = QUEUES | {"pairs": 8, "slots": 512, "rtol": 0.05, "progress": False}


def exact_delay(eagerness):
    rate = 1 / (1 + np.exp(-eagerness))
    return (1 - rate) / (rate - LOAD)


def test_many_settings_share_a_program_and_equal_their_constants():
    fixed = QUEUES | {"slots": 500, "replicas": 4}
    every = [qpsjax.Parametric(lazy, {"eagerness": value}) for value in (0.5, 1.0, 2.0)]
    qpsjax.estimate(every[0], **fixed)
    before = compilations()
    rows = qpsjax.sweep(every, **fixed)
    assert compilations() == before
    assert [row.scheduler for row in rows] == ["lazy(0.5)", "lazy(1.0)", "lazy(2.0)"]
    (constant,) = qpsjax.sweep({"lazy(2.0)": lazy({"eagerness": 2.0})}, **fixed)
    assert numbers(constant) == numbers(rows[2]) != numbers(rows[1])


def test_stored_results_are_not_passed_off_for_other_parameters(tmp_path):
    fixed = QUEUES | {"slots": 500, "replicas": 4, "out": tmp_path}
    qpsjax.sweep({"mine": qpsjax.Parametric(lazy, {"eagerness": 1.0})}, **fixed)
    with pytest.raises(qpsjax.InputError, match="different scheduler"):
        qpsjax.sweep({"mine": qpsjax.Parametric(lazy, {"eagerness": 2.0})}, **fixed)


def test_max_weight_matching_weighs_as_much_as_scipys():
    rng = np.random.default_rng(0)
    scales = 10.0 ** rng.integers(-25, 25, (200, 1, 1))
    floats = (rng.normal(size=(200, 7, 7)) * scales).astype(np.float32)
    whole = (2**28 + rng.integers(-9, 9, (200, 7, 7))).astype(np.int32)
    for every, tolerance in ((floats, 1e-7), (whole, 0)):
        keys = jax.random.split(jax.random.key(0), len(every))
        found = np.asarray(jit(jax.vmap(qpsjax.max_weight_matching))(keys, every))
        for weights, outputs in zip(every.astype(float), found, strict=True):
            taken, positive = weights[outputs >= 0, outputs[outputs >= 0]], np.maximum(weights, 0)
            best = positive[linear_sum_assignment(positive, maximize=True)].sum()
            assert (taken > 0).all() and len(set(outputs[outputs >= 0])) == len(taken)
            assert taken.sum() >= best * (1 - tolerance)


def test_qps_rounds_propose_and_accept_by_their_weights():
    propose = np.array([[3e30, 1e30, 0], [0.25, 0.25, -1], [0, 0, 0]])
    accept = np.array([[-2.0, 5, 9], [-1, 5, 9], [9, 9, 9]])
    keys = jax.random.split(jax.random.key(0), 20_000)
    found = np.asarray(jit(jax.vmap(lambda key: qpsjax.qps_rounds(key, propose, accept, 1)))(keys))
    exact = {(-1, 0, -1): 6, (0, 1, -1): 6, (1, 0, -1): 2, (1, -1, -1): 1, (-1, 1, -1): 1}
    counts = [(found == outputs).all(axis=1).sum() for outputs in exact]
    assert sum(counts) == len(keys)
    assert_distributed(counts, list(exact.values()))


def test_the_gradient_is_that_of_the_exact_delay():
    start = qpsjax.Parametric(lazy, {"eagerness": 0.5})
    points = planning.plan(SweepSettings(start, **QUEUES)).points
    sampler = Sampler(points, find_hardware(), pairs=8, spread=0.05, slots=16384)
    found = [sampler.slope(start.parameters, step, lambda: None) for step in range(24)]
    exact = np.diff(np.log1p(exact_delay(np.array([0.499, 0.501])))) / 0.002
    assert_mean(np.array([one.gradient["eagerness"] for one in found]), exact)


def test_tune_leaves_an_unstable_start_and_repeats_by_seed():
    first, again = (qpsjax.tune(lazy, {"eagerness": -1}, steps=30, **SMALL) for _ in range(2))
    ((start, end),) = first.comparisons
    assert first.improved and start.status == "unstable" and len(first.history) == 30
    assert np.isfinite([step.delay for step in first.history]).all()
    assert abs(end.mean_delay - exact_delay(first.parameters["eagerness"])) < 2 * (
        end.ci_high - end.mean_delay
    )
    assert first.parameters == again.parameters and first.verdict == again.verdict
    assert Comparison(end, start).outcome == "worse"


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [optax.sgd(1.0), optax.lbfgs()], ids=["sgd", "lbfgs"])
def test_other_optimisers_gain_with_a_paired_interval(optimizer):
    tuned = qpsjax.tune(lazy, {"eagerness": 0.0}, optimizer=optimizer, steps=3, **SMALL)
    ((_, end),) = tuned.comparisons
    assert tuned.improved and end.difference_high < 0
    change = exact_delay(tuned.parameters["eagerness"]) - exact_delay(0)
    assert abs(end.delay_difference - change) < end.difference_high - end.difference_low


def test_it_says_when_nothing_was_gained_and_when_time_ran_out():
    still = qpsjax.tune(lazy, {"eagerness": 1.0}, optimizer=optax.sgd(0.0), steps=1, **SMALL)
    assert not still.improved and still.verdict.startswith("Nothing was gained")
    hurried = qpsjax.tune(lazy, {"eagerness": 1.0}, steps=50_000, max_seconds=0.5, **SMALL)
    assert hurried.ran_out_of_time and "time ran out" in hurried.verdict


@pytest.mark.parametrize(
    ("make", "parameters", "more", "words"),
    [
        (lazy, {"eagerness": np.nan}, {}, r"parameters\['eagerness'\]: must be finite"),
        (lazy, {"eagerness": 1e300}, {}, "must be finite"),
        (lazy, {"eagerness": "high"}, {}, "must be a real number"),
        (lazy, {}, {}, "none to tune"),
        (lazy, {"eagerness": 0}, {"optimizer": "adam"}, "such as optax.adam"),
        (lazy, {"eagerness": 0}, {"optimizer": optax.sgd(np.inf)}, "not finite"),
        ("qps-3", 1.0, {}, "must be a function of the parameters"),
        (lambda p: None, 1.0, {}, "must be a name, a function"),
        (lambda p: "qps-3" if p > 0 else "mwm", 1.0, {}, "make_scheduler cannot be traced"),
        (lambda p: lambda key, q: p * q, 1.0, {}, "wrong shape"),
        (lambda p: lambda key, q: jnp.zeros(2, int), 1.0, {}, "not a matching"),
        (lambda p: lambda key, q: qpsjax.qps_rounds(key, p * q / q, q), 1.0, {}, "NaN"),
    ],
)
def test_what_cannot_be_tuned_is_refused(make, parameters, more, words):
    with pytest.raises(qpsjax.InputError, match=words):
        qpsjax.tune(make, parameters, **SMALL | more)
