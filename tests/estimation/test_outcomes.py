"""The intervals of drains and replays, where a slow outcome is rare."""

import jax
import numpy as np
import pytest
from jax.experimental import io_callback
from scipy import stats

import qpsjax
from qpsjax.estimation import outcomes
from qpsjax.estimation.run import step
from qpsjax.metrics import MAKESPAN
from tests.helpers import SIGNIFICANCE, quick_only, slow
from tests.sweeps.test_drains import find_hardware, point_of
from validation import rare


@pytest.mark.parametrize("replicas", [8, 32, 400, 1024])
@pytest.mark.parametrize("extra", [0.1, 0.5, 1.0])
def test_it_holds_at_every_chance_of_an_outcome_that_at_most_doubles_the_figure(replicas, extra):
    counts, job = np.arange(replicas + 1), outcomes.Job(parts=1, affordable=0)
    samples = (1 + extra * (np.arange(replicas) < count) for count in counts)
    _, low, high = np.transpose(
        [outcomes.interval(MAKESPAN, each.mean(), each, job, 0.98) for each in samples]
    )
    for chance in np.geomspace(1e-5, 0.5, 200):
        holds = (low <= 1 + extra * chance) & (1 + extra * chance <= high)
        assert stats.binom.pmf(counts[holds], replicas, chance).sum() >= 0.97


@pytest.mark.parametrize("name", quick_only(rare.CASES, {"stray-flow", "replay"}.__contains__))
def test_intervals_hold_the_exact_mean(name):
    held, replicas = rare.held(rare.CASES[name], seeds := 20)
    assert held >= stats.binom.ppf(SIGNIFICANCE, seeds, 0.97)
    assert replicas >= 256 or "replicas" in rare.CASES[name].settings


@pytest.mark.parametrize("has_effects", [False, slow(True)])
def test_a_callback_counts_as_random(has_effects):
    random = np.random.default_rng(0)

    def shuffled(queues):
        return random.permutation(2).astype(np.int32)

    def on_the_host(key, queues):
        like = jax.ShapeDtypeStruct((2,), np.int32)
        if has_effects:
            return io_callback(shuffled, like, queues)
        return jax.pure_callback(shuffled, like, queues, vmap_method="sequential")

    # Half of its slots serve both VOQs. One device, so that the draws come in one order.
    (row,) = qpsjax.drain(on_the_host, pattern=[[3, 0], [0, 3]], rtol=0.05, devices=1)
    assert row.replicas > 256 and row.makespan == pytest.approx(
        6, abs=4.5 * (6 / row.replicas) ** 0.5
    )


def test_a_large_drain_can_stop_after_a_few_decisions_and_says_how_far_it_came():
    demand = {"pattern": "all_to_all", "ports": 640, "packets": 10**6, "hold": "gated"}
    run = point_of(scheduler="rotor", **demand, max_seconds=0.001).start(find_hardware(), False, 2)
    while not run.verdict:
        step([run])
    assert run.slots <= 8  # of which the first is on the empty diagonal
    assert run.figures()["delivered_share"] == pytest.approx((run.slots - 1) / 639)
