"""The recipe of docs/your-measure.md for two classes of packets, as it stands there."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from tests.conftest import ROOT
from tests.helpers import DEVIATIONS, slow
from tests.project.test_docs import blocks

HELD = {"reconfiguration": 2, "hold": "frame:slots=20"}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def recipe(ports, load, share):
    (text,) = [
        text for _, text in blocks(ROOT / "docs/your-measure.md") if "def by_priority" in text
    ]
    page = {"jax": jax, "jnp": jnp, "qpsjax": qpsjax}
    exec(text.partition("row = ")[0], page)
    page |= {"PORTS": ports, "LOAD": load, "SHARE": share}
    return {"scheduler": (page["init"], page["by_priority"]), "measure": page["urgent_delay"]}


def assert_urgent_delay(row, wanted):
    error = (row.urgent_delay_high - row.urgent_delay) / 2.33
    assert abs(row.urgent_delay - wanted) < DEVIATIONS * error < 0.1 * wanted


@pytest.mark.parametrize(
    "switch", [slow({}), {"speedup": 2}, slow({"speedup": 1.5}), HELD], ids=str
)
def test_if_every_packet_is_urgent_the_urgent_delay_is_the_mean_delay(switch):
    row = qpsjax.estimate(**recipe(4, 0.6, 1.0), ports=4, load=0.6, rtol=0.02, **switch)
    assert_urgent_delay(row, row.mean_delay)


@pytest.mark.slow
def test_under_speed_up_urgent_packets_wait_as_if_they_were_alone():
    """Two inputs send to one output, and all their packets cross at once."""
    settings = {"pattern": [[1, 0], [1, 0]], "load": 0.8, "speedup": 2, "rtol": 0.02}
    chance = 0.5 * 0.4  # of an urgent packet at each input
    row = qpsjax.estimate(**recipe(1, 0.8, 0.5), **settings)
    assert_urgent_delay(row, chance / (2 * (1 - 2 * chance)))


@pytest.mark.slow
def test_under_a_hold_it_agrees_with_a_loop_over_marked_packets():
    """Each flow has a circuit to itself, and its packets come in lumps, once in 8 slots."""

    def lumps(key, rates, slot):
        return jax.random.bernoulli(key, jnp.eye(2) / 8) * 6

    def always(state, key, queues, arrivals, output_queues):  # so that no hold is left idle
        return step(state, key, queues, arrivals, output_queues)[0], jnp.arange(2)

    settings = recipe(2, 0.75, 0.5)
    init, step = settings["scheduler"]
    settings |= {"scheduler": (init, always), "arrivals": lumps, "hold": "frame:slots=10"}
    row = qpsjax.estimate(**settings, ports=2, load=0.75, rtol=0.01)

    random, waiting, areas = np.random.default_rng(0), [0, 0, 0], np.zeros((40, 50_000))
    for place in np.ndindex(areas.shape):  # They leave in this order: urgent, other, unmarked.
        waiting[2] += 6 * (random.random() < 1 / 8)
        if place[1] % 10 == 0:
            waiting[random.random() < 0.5] += waiting[2]
            waiting[2] = 0
        if any(waiting):
            waiting[[count > 0 for count in waiting].index(True)] -= 1
        areas[place] = waiting[0] + 0.5 * waiting[2]
    means = areas.mean(axis=1) / (0.5 * 0.75)
    error = np.hypot(means.std(ddof=1) / 40**0.5, (row.urgent_delay_high - row.urgent_delay) / 2.33)
    assert abs(row.urgent_delay - means.mean()) < DEVIATIONS * error


@pytest.mark.parametrize("arrivals", ["bernoulli", slow("independent")])
def test_a_step_under_a_hold_hears_of_every_packet_once(arrivals):
    def step(heard, key, queues, arrivals):
        return heard + arrivals.counts, qpsjax.match("pim-1", key, queues)

    counting = (lambda ports: jnp.zeros((ports, ports), int), step)
    switch = qpsjax.pure.switch(counting, ports=3, load=0.5, arrivals=arrivals, **HELD)

    def one_slot(state, _):
        state, slot = switch.step(switch.rates, state)
        return state, (slot.arrivals.counts, state.scheduler + state.pending, state.pending.sum())

    start = switch.init(switch.rates, jax.random.key(0))
    counts, known, pending = jax.lax.scan(one_slot, start, length=200)[1]
    np.testing.assert_array_equal(known, counts.cumsum(axis=0))
    assert pending.max() > 20 and (pending == 0).sum() >= 200 // 22
