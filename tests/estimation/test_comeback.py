"""Switches that settle from empty, and carry less once they are backlogged."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from qpsjax.estimation import run
from qpsjax.estimation.sequential import Sequential
from tests.helpers import numbers, slow
from tests.storage.test_resuming import StopAfter, observed

FAST, SLOW, DEPTH = 0.9, 0.6, 200
# Two flows that never meet. From empty, a queue of 200 is far too rare ever to be seen.
POINT = {"pattern": np.eye(2), "rtol": 0.05, "replicas": 2}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def tiring(key, queues):
    serves = jax.random.uniform(key, (2,)) < jnp.where(queues.diagonal() > DEPTH, SLOW, FAST)
    return jnp.where(serves, jnp.arange(2), -1)


WITH_A_STATE = (lambda ports: 0, lambda count, key, queues: (count + 1, tiring(key, queues)))


def coins(key, rates, slot):
    return jax.random.bernoulli(key, rates)


@pytest.mark.parametrize(
    "settings",
    [
        {"scheduler": tiring},
        {"scheduler": WITH_A_STATE},
        slow({"scheduler": tiring, "arrivals": coins}),
        slow({"scheduler": tiring, "tails": True}),
    ],
)
def test_it_converges_below_what_it_carries_when_backlogged_and_not_above(settings, tmp_path):
    far, near, above = rows = qpsjax.sweep(**POINT, **settings, load=[0.4, 0.58, 0.7], out=tmp_path)
    for row in far, near:  # as in a queue whose server is there with a chance in each slot
        error = (row.ci_high - row.mean_delay) / 2.33
        assert row.status == "converged"
        assert row.mean_delay == pytest.approx((1 - FAST) / (FAST - row.load), abs=4.5 * error)
    assert (above.status, above.mean_delay) == ("unstable", None) and "backlogged" in above.note
    assert above.throughput == pytest.approx(SLOW, abs=0.02)
    assert qpsjax.load(tmp_path) == rows


def test_with_finite_buffers_it_is_never_unstable_but_gets_no_interval():
    row = qpsjax.estimate(WITH_A_STATE, **POINT, load=0.7, buffer=400, max_seconds=0.5)
    assert (row.status, row.ci_high) == ("budget", None) and "come back" in row.note


def test_a_run_that_ends_on_its_budget_gets_no_interval_either():
    settings = POINT | {"rtol": 1e-5, "max_seconds": 0.3}
    stable, trapped = qpsjax.sweep(tiring, **settings, load=[0.4, 0.7])
    assert stable.status == "budget" and stable.ci_high and trapped.ci_high is None


@pytest.mark.slow
def test_qps_2_on_diagonal_traffic():
    settings = {"pattern": "diagonal", "ports": 64, "rtol": 0.05}
    below, above = qpsjax.sweep("qps-2", **settings, load=[0.81, 0.8146])
    assert (below.status, above.status) == ("converged", "unstable")
    assert 0.81 < above.throughput < 0.8146


@pytest.mark.parametrize(("load", "most_share"), [(0.45, 0.05), (0.66, 10)])
def test_the_comeback_changes_no_figure_and_is_short_far_from_the_limit(
    load, most_share, monkeypatch
):
    slots, advance = [], run.advance

    def counting(batch, length, ends_block, waiting):
        slots.append(length * ends_block.shape[1])
        return advance(batch, length, ends_block, waiting)

    settings = {"ports": 4, "load": load, "rtol": 0.02, "replicas": 5, "tails": True}
    monkeypatch.setattr(run, "advance", counting)
    row = qpsjax.estimate("qps-1", **settings)
    assert 0 < sum(slots) / (row.warmup_slots + row.measured_slots) - 1 < most_share
    monkeypatch.setattr(Sequential, "tests_comeback", False)
    assert numbers(qpsjax.estimate("qps-1", **settings)) == numbers(row)


def test_a_run_that_is_interrupted_in_its_comeback_resumes_to_the_same_row(tmp_path):
    class InTheComeback(StopAfter):
        def advanced(self, columns, slots):
            self.stop_requested = slots in self.slots  # as the run itself has stood still
            self.slots.append(slots)

    settings = POINT | {"scheduler": tiring, "load": 0.58, "ports": 2, "tails": False}
    with pytest.raises(KeyboardInterrupt):
        observed(InTheComeback(0), **settings, out=tmp_path)
    resumed, unbroken = (qpsjax.estimate(**settings, out=out) for out in (tmp_path, None))
    assert numbers(resumed) == numbers(unbroken) and resumed.status == "converged"


def test_a_scheduler_that_turns_to_some_voqs_only_after_long_is_not_unstable():
    def step(slot, key, queues):  # VOQ (0, 0) is served in the second half of 20,000 slots
        first = jnp.where(slot % 20_000 >= 10_000, 0, -1)
        first = jnp.where(slot % 2 == 0, jnp.where(queues[0, 1] > 0, 1, -1), first)
        return slot + 1, jnp.stack([first, -1])

    settings = {"pattern": [[1, 1], [0, 0]], "load": 0.4, "rtol": 0.1}
    row = qpsjax.estimate((lambda ports: 0, step), **settings)
    # As a fluid it fills at 0.2 for 10,000 slots and empties at 0.3, and has half of the packets.
    assert row.status == "converged"
    assert row.mean_delay == pytest.approx(2000 / 2 * (1 + 2 / 3) / 2 / 0.4, rel=0.1)
