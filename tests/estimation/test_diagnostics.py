"""A row must not look final when its run could not have seen the truth."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from qpsjax import limits
from qpsjax.engine.chunks import advance
from qpsjax.engine.devices import find_hardware
from qpsjax.engine.simulation import Simulation
from qpsjax.model.patterns import named_pattern
from qpsjax.model.traffic import Traffic
from qpsjax.settings.schedulers import resolve
from tests.helpers import metered, slow

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def blind_to_0_12(key, queues):
    return qpsjax.match("qps-3", key, queues.at[0, 12].set(0))


def blind_to_0_1(key, queues):
    return qpsjax.match("qps-3", key, queues.at[0, 1].set(0))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_starved_voq_prevents_convergence_and_is_named(seed, monkeypatch):
    # A budget in slots rather than seconds, well past where a healthy scheduler ends.
    monkeypatch.setattr(limits, "MAX_SLOTS", 2**15)
    settings = {"pattern": "log_diagonal", "ports": 16, "load": 0.7, "rtol": 0.2, "seed": seed}
    row = qpsjax.estimate(blind_to_0_12, **settings)
    assert (row.status, row.ci_high) == ("budget", None) and "VOQ (0, 12)" in row.note
    assert qpsjax.estimate("qps-3", **settings).status == "converged"


@pytest.mark.slow
def test_a_starved_voq_that_fills_is_unstable():
    row = qpsjax.estimate(blind_to_0_1, pattern=[[1, 0.01], [0.5, 0.5]], load=0.4)
    assert row.status == "unstable" and "VOQ (0, 1)" in row.note
    fixed = qpsjax.estimate(blind_to_0_1, pattern=[[1, 0.01], [0.5, 0.5]], load=0.4, slots=4000)
    assert "VOQ (0, 1)" in fixed.note


def healthy(key, queues):
    return qpsjax.match("qps-3", key, queues)


@pytest.mark.parametrize(
    ("scheduler", "load"), [slow("mwm", 0.95), slow("islip", 0.75), (healthy, 0.7)]
)
def test_very_light_voqs_do_not_hold_up_a_healthy_scheduler(scheduler, load):
    row = qpsjax.estimate(scheduler, pattern="log_diagonal", ports=24, load=load, rtol=0.05)
    assert (row.status, row.note) == ("converged", "")


def test_stalls_are_those_of_a_plain_loop():
    def rarely_moves(key, queues):
        return qpsjax.match("qps-1", key, jnp.where(queues > 2, queues, 0))

    traffic = Traffic("bernoulli", named_pattern("uniform", 5), 0.3)
    run = Simulation(
        metered(resolve(rarely_moves).switch(traffic, False)), traffic, 1, 0, find_hardware()
    )
    since, served, before = np.zeros((5, 5), int), np.zeros((5, 5), bool), np.zeros((5, 5), int)
    draw = jax.jit(jax.vmap(lambda state: run.switch.generate(run.table, state).arrivals.counts))
    for slot in range(1, 241):
        came = np.asarray(draw(run.states.switch))[0]
        ((block,),) = advance([run], 1, np.array([[slot % 8 == 0]]))
        queues = np.asarray(run.states.switch.queues)[0]
        served, before = served | (queues < before + came), queues
        if slot % 8 == 0:
            since, served = np.where(served | (queues == 0), slot, since), np.zeros_like(served)
            voq = divmod(block["stall_voq"][0], 5)
            assert block["stall_slots"][0] == slot - since.min() == slot - since[voq]
            assert block["stall_packets"][0] == queues[voq]
    assert block["stall_slots"][0] > 16


BURSTS = {"ports": 16, "load": 0.5, "arrivals": "onoff", "burst": 1024}


@pytest.mark.parametrize(
    "length", [(2000, 100, 1), slow((10_000, 1000, 4)), (2000, 100_000, 1)], ids=str
)
def test_a_fixed_run_that_is_short_beside_its_bursts_warns(length):
    with pytest.warns(RuntimeWarning, match="short beside the traffic's memory"):
        qpsjax.estimate(**BURSTS, **dict(zip(("slots", "warmup", "replicas"), length, strict=True)))


def test_the_lengths_that_the_warning_names_are_enough():
    assert (
        "warm-up of 16384 slots and measure 81920"
        in qpsjax.estimate(**BURSTS, slots=64, replicas=4).note
    )
    assert qpsjax.estimate(**BURSTS, slots=81920, warmup=16384, replicas=4).note == ""


def test_an_automatic_run_outlasts_its_bursts():
    row = qpsjax.estimate(**BURSTS | {"load": 0.001, "ports": 2}, atol=1000)
    assert row.measured_slots >= 16 * 1024


@pytest.mark.slow
def test_overload_under_long_bursts_is_unstable():
    assert qpsjax.estimate("qps-1", **BURSTS | {"load": 0.9}).status == "unstable"


@pytest.mark.slow
@pytest.mark.parametrize(("load", "is_said"), [(0.9, True), (0.3, False)])
def test_a_row_out_of_budget_says_if_it_falls_behind(load, is_said, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SLOTS", 2**14)
    row = qpsjax.estimate("qps-1", **BURSTS | {"load": load})
    assert row.status == "budget" and (f"below the {load} offered" in row.note) == is_said


def test_a_scheduler_that_is_proved_stable_is_only_said_to_be_filling(monkeypatch):
    monkeypatch.setattr(limits, "MAX_SLOTS", 2**11)
    row = qpsjax.estimate("ye-shen-panwar", ports=8, load=0.6)
    assert row.status == "budget" and "0.6 offered: the queues are still filling" in row.note
