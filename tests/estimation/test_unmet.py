"""Traffic that a run has not met yet."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from qpsjax.engine.totals import Totals
from qpsjax.estimation import preview
from qpsjax.model.chain import make_chain
from tests.helpers import DEVIATIONS, numbers, slow
from tests.storage.test_resuming import SETTINGS, interrupt
from validation import slow as traffic

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def assert_near(row, truth):
    error = (row.ci_high - row.mean_delay) / 2.33
    assert row.status == "converged" and abs(row.mean_delay - truth) < DEVIATIONS * error


def test_the_exact_delays_are_those_of_a_formula_and_of_another_solver():
    assert traffic.exact_delay([[1]], [{0: 0.75, 1: 0.25}]) == pytest.approx(1)
    assert traffic.modulated(1e5)[1] == pytest.approx(1.923, abs=1e-3)
    assert traffic.incast(2e5, 200)[1] == pytest.approx(1.802, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "arguments"),
    [
        (traffic.modulated, (2e4,)),
        (traffic.incast, (4e4, 60)),
        slow(traffic.modulated, (1e5,)),
        (traffic.rare_state, (2e-6, 150)),
    ],
)
def test_slow_or_lumpy_traffic_is_run_until_it_has_shown_its_delay(make, arguments):
    settings, truth = make(*arguments)
    assert truth > 1.25  # A run that has met none of it finds 1.
    for row in qpsjax.sweep(**settings, rtol=0.1, seed=[0, 1, 2]):
        assert_near(row, truth)


def test_a_long_period_that_is_not_declared():
    def long_period(key, rates, slot):
        return jax.random.bernoulli(key, rates * jnp.where(slot % 200_000 < 150_000, 1, 1.8))

    # By a plain loop over 400 periods. Many replicas must not stand in for a long run.
    assert_near(qpsjax.estimate(**traffic.POINT, arrivals=long_period, rtol=0.1, replicas=8), 2.5)


def test_a_busy_spell_is_no_overload():
    def rush_hour(key, rates, slot):
        return jax.random.bernoulli(key, rates * jnp.where(slot % 400_000 < 80_000, 2.4, 1))

    row = qpsjax.estimate(**traffic.POINT, arrivals=rush_hour, rtol=0.3, max_seconds=2)
    assert row.status != "unstable"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (traffic.rare_state(1e-7, 1000)[0], "share of the chain's state 3"),
        (traffic.incast(2e5, 200)[0], "run ahead alone"),
    ],
)
def test_a_run_that_is_too_short_for_its_traffic_says_so_and_has_no_interval(settings, words):
    row = qpsjax.estimate(**settings, rtol=0.05, max_seconds=0.05)
    assert (row.status, row.ci_high) == ("budget", None) and words in row.note


def test_a_fixed_run_warns_of_a_state_that_it_cannot_have_met():
    with pytest.warns(RuntimeWarning, match="chain's state 3"):
        qpsjax.estimate(**traffic.rare_state(1e-7, 1000)[0], slots=2000, replicas=2)


def test_a_state_that_is_too_rare_to_matter_delays_nothing():
    settings, truth = traffic.rare_state(1e-9, 2)
    assert_near(row := qpsjax.estimate(**settings, rtol=0.05), truth)
    assert row.measured_slots < 10**5


def test_the_variance_of_the_slots_in_a_state_is_that_of_the_two_state_formula():
    on, off = 0.002, 0.05
    found = make_chain([[1 - on, on], [off, 1 - off]], [0, 1]).occupation_variances
    assert found == pytest.approx([on * off * (2 - on - off) / (on + off) ** 3] * 2)


def outlook_of(series):
    sums = (dict.fromkeys(("area", "packets", "mix"), rows) for rows in series)
    return preview.outlook_of([Totals(4096, each) for each in sums])


def test_ordinary_noise_asks_for_no_longer_run():
    random = np.random.default_rng(0)
    spans = [outlook_of(random.poisson(30, (1024, 2))).span for _ in range(200)]
    assert not any(spans)


def test_a_pattern_that_changes_slowly_is_seen_although_no_ports_load_does():
    def drifting(key, rates, slot):
        return jax.random.bernoulli(key, 0.3 * jnp.roll(jnp.eye(2), slot // 100_000, axis=1))

    row = qpsjax.estimate(**traffic.POINT, arrivals=drifting, rtol=0.2)
    assert row.status == "converged" and row.measured_slots > 10**6


def test_a_run_that_is_interrupted_in_its_preview_resumes_to_the_same_row(tmp_path):
    def coins(key, rates, slot):
        return jax.random.bernoulli(key, rates)

    settings = {"load": 0.41, "arrivals": coins, "tails": False}
    interrupt(6, **settings, out=tmp_path)
    preview._shared.cache_clear()
    resumed, unbroken = (qpsjax.estimate(**SETTINGS | settings, out=o) for o in (tmp_path, None))
    assert numbers(resumed) == numbers(unbroken) and resumed.measured_slots < 10**5


@pytest.mark.slow
def test_arrivals_that_start_late_are_not_taken_for_none():
    def late(key, rates, slot):
        return jax.random.bernoulli(key, rates * (slot >= 1_500_000))

    assert_near(qpsjax.estimate(**traffic.POINT, arrivals=late), 1)


@pytest.mark.parametrize("arrivals", ["bernoulli", lambda key, rates, slot: rates < 0])
def test_min_slots_holds_in_silence(arrivals, tmp_path):
    settings = traffic.POINT | {"load": 0, "arrivals": arrivals, "out": tmp_path}
    assert qpsjax.estimate(**settings).measured_slots < 1_500_000
    row = qpsjax.estimate(**settings, min_slots=1_500_000)
    assert (row.status, row.mean_delay) == ("converged", None) and row.measured_slots >= 1_500_000
