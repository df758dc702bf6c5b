"""Switches that keep a matching for long: no early verdict, and no starvation missed."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from qpsjax import limits
from qpsjax.engine.chunks import advance
from qpsjax.engine.devices import find_hardware
from qpsjax.engine.simulation import Simulation
from qpsjax.estimation import cycles
from qpsjax.model.patterns import named_pattern
from qpsjax.model.traffic import Traffic
from qpsjax.settings.schedulers import resolve
from tests.helpers import SIGNIFICANCE, metered, slow
from validation import exact

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

PORTS = 4


@functools.cache
def slow_rotor(held, shifts=PORTS):
    """It keeps each of the first `shifts` cyclic shifts for `held` slots."""

    def step(count, key, queues):
        return (count + 1) % (shifts * held), (jnp.arange(PORTS) + count // held) % PORTS

    return qpsjax.Scheduler(lambda ports: jnp.int32(0), step)


def fluid_delay(rate, lit, cycle):
    """Of a VOQ that fills steadily, and is served for `lit` slots of every `cycle`."""
    return (cycle - lit) ** 2 / (2 * cycle * (1 - rate))


@pytest.mark.parametrize(("held", "dark"), [(1024, 0), slow(1000, 20), slow(5000, 0)])
def test_a_long_cycle_is_not_instability(held, dark):
    row = qpsjax.estimate(slow_rotor(held), ports=PORTS, load=0.5, reconfiguration=dark, rtol=0.05)
    assert row.status == "converged" and row.measured_slots >= 12 * PORTS * held
    expected = fluid_delay(0.5 / PORTS, held, PORTS * (held + dark))
    assert abs(row.mean_delay - expected) <= 2 * (row.ci_high - row.mean_delay) + 1


@pytest.mark.slow
def test_the_capacity_of_a_long_cycle_is_its_lit_share():
    found = qpsjax.capacity(slow_rotor(1000), ports=PORTS, reconfiguration=100, bracket=0.05)
    assert found.status == "converged" and found.stable_low <= 1000 / 1100 <= found.stable_high
    assert found.saturation_throughput == pytest.approx(1000 / 1100, abs=0.001)


def test_a_long_cycle_that_is_overloaded_is_unstable():
    row = qpsjax.estimate(slow_rotor(1024), ports=PORTS, pattern="diagonal", load=0.9)
    assert row.status == "unstable" and row.throughput == pytest.approx(2 / PORTS, rel=0.05)


@pytest.mark.parametrize("shifts", [PORTS - 1, 1], ids=["one shift left out", "frozen"])
def test_a_long_cycle_that_starves_a_voq_is_unstable(shifts, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HOLD", 2**14)
    row = qpsjax.estimate(slow_rotor(1024, shifts), ports=PORTS, load=0.5)
    assert row.status == "unstable" and "holds packets but sent none" in row.note


def test_a_scheduler_without_a_clock_is_caught_at_once():
    row = qpsjax.estimate(lambda key, queues: jnp.arange(PORTS), ports=PORTS, load=0.5)
    assert row.status == "unstable" and row.measured_slots <= 2048


def test_a_fixed_run_warns_of_a_cycle_that_it_has_seen():
    row = qpsjax.estimate(slow_rotor(1024), ports=PORTS, load=0.5, slots=9000, replicas=2)
    assert "shorter than one round" in row.note


def test_overload_is_not_called_before_min_slots():
    early, late = (
        qpsjax.estimate("qps-1", ports=PORTS, load=0.9, min_slots=slots) for slots in (0, 20_000)
    )
    assert early.status == late.status == "unstable"
    assert early.measured_slots < 20_000 <= late.measured_slots


def test_a_stay_lasts_as_long_as_a_matching_whatever_the_chunks():
    traffic = Traffic("bernoulli", named_pattern("uniform", PORTS), 0.9)
    switch = metered(resolve(slow_rotor(1024)).switch(traffic, False))
    whole, cut = (Simulation(switch, traffic, 2, 0, find_hardware()) for _ in range(2))
    ((block,),) = advance([whole], 2500)
    *_, last = advance([cut], 100, np.zeros((1, 25), bool))[0]
    assert (
        block["stay"].tolist() == last["stay"].tolist() == [1023] * 2
    )  # the slots after its first


@pytest.mark.parametrize("estimator", ["plain", slow("controlled")])
def test_replicas_that_swing_together_get_an_interval_as_narrow_as_their_spread(estimator):
    point = {"ports": 8, "load": 0.6, "reconfiguration": 10, "hold": "frame:slots=40"}
    point |= {"replicas": 256, "confidence": 1 - SIGNIFICANCE}
    row = qpsjax.estimate("rotor", **point, estimator=estimator)
    assert row.ci_low < exact.rotor_delay(0.6 / 8, lit=40, cycle=400) < row.ci_high
    # Blocks of whole frames show no swing, so this interval is that of the replicas alone.
    whole = qpsjax.estimate("rotor", **point, slots=6400, warmup=1600)
    spread = (whole.ci_high - whole.mean_delay) * np.sqrt(6400 / row.measured_slots)
    assert row.ci_high - row.mean_delay < 1.5 * spread


@pytest.mark.parametrize("offset", [0, 30])
def test_the_swing_that_is_left_is_what_noise_does_not_explain(offset):
    """Backlogs swing by 1000, and end `offset` from any earlier one. The noise of that is 1."""
    replicas, packets, draws = 200, 32 * 10**4, 400
    common = 1000.0 * (np.arange(40) % 8)
    common[-1] += offset
    left = []
    for backlogs in np.random.default_rng(0).normal(common[:, None], 10, (draws, 40, replicas)):
        steady = np.full(replicas, packets / 32)
        blocks = [{"backlog": row, "area": steady, "departures": steady} for row in backlogs]
        left.append(packets * cycles.in_phase(blocks, 8, precision=0)[1])
    # Without an offset, the difference itself would average at least 0.47: the lesser of two |Z|.
    assert abs(np.mean(left) - offset) < (1 if offset else 0.47 - 4 / np.sqrt(draws))
