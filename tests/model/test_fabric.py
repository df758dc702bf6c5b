"""Speed-up, finite buffers and the figures of each flow."""

import csv
import json
import math
from fractions import Fraction

import jax
import numpy as np
import pytest
from scipy import stats

import qpsjax
from qpsjax.engine.totals import Totals
from qpsjax.estimation.rules import Verdict
from qpsjax.estimation.sequential import Sequential
from qpsjax.meters.losses import Losses
from qpsjax.model.fabric import Fabric
from qpsjax.model.traffic import Traffic
from qpsjax.plots.heat import flows_figure
from qpsjax.results import tables
from tests import plain
from tests.helpers import SIGNIFICANCE, assert_mean, numbers, slow, trace
from tests.model.test_traffic import CHAIN
from tests.storage.test_resuming import interrupt

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("speedup", ["1.5", "4/3", "7.9999", "2"])
def test_the_phases_of_a_slot(speedup):
    slots, exact = np.r_[0:50, 2**31 - 50 : 2**31].astype(np.int32), Fraction(speedup)
    expected = [math.floor((t + 1) * exact) - math.floor(t * exact) for t in slots.tolist()]
    assert np.array_equal(Fabric(float(exact)).phases(slots) + 0 * slots, expected)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("qps-1", {"speedup": 1.5, "buffer": 3, "arrivals": "onoff", "burst": 8}),
        slow("islip-1", {"speedup": 2, "buffer": 3, "arrivals": "independent"}),
        slow("drrm", {"buffer": 4, "arrivals": "markov", "chain": CHAIN}),
    ],
)
def test_packets_in_are_packets_out_lost_and_waiting(name, settings):
    switch = qpsjax.pure.switch(name, ports=4, load=0.9, tails=True, **settings)
    run = trace(switch, 400, replicas=64)
    came, queued = run["arrivals"].sum(axis=3), run["at_outputs"]
    waiting = run["backlog"].sum(axis=2) + (0 if queued is None else queued.sum(axis=2))
    gone = (run["departures"] + run["lost"]).sum(axis=2)
    np.testing.assert_array_equal((came.sum(axis=2) - gone).cumsum(axis=1), waiting)
    room = settings["buffer"] - run["backlog"][:, :-1]
    np.testing.assert_array_equal(run["lost"][:, 1:], np.maximum(came[:, 1:] - room, 0))
    assert run["lost"].any() and run["fits"].all() and (run["admitted"] <= run["arrivals"]).all()
    by_output = (run["arrivals"] - run["admitted"]).sum(axis=(1, 2))
    assert_mean(by_output - by_output.mean(axis=1, keepdims=True), 0)  # no output is favoured
    departures, delays = plain.built_switch(run["admitted"][0], run["outputs"][0])
    np.testing.assert_array_equal(run["departures"][0], departures)
    for (i, j), expected in delays.items():
        assert run["delays"][0, ..., i][run["outputs"][0, ..., i] == j].tolist() == expected
    if settings.get("speedup") == 1.5:
        assert (run["outputs"][:, 0::2, 1] < 0).all() and (run["outputs"][:, 1::2, 1] >= 0).any()


def test_speedup_n_gives_the_output_queued_delay():
    row = qpsjax.estimate("qps-1", ports=4, load=0.8, speedup=4, confidence=0.9999, tails=True)
    assert row.estimator == "controlled" and row.ci_low < 1.5 < row.ci_high
    assert row.ci_low < row.packet_mean_delay < row.ci_high


def test_a_finite_buffer_has_its_exact_loss_and_is_never_unstable():
    """Two inputs hold a packet each for one output, so one is left over or none is."""
    settings = {"buffer": 1, "pattern": [[1, 0], [1, 0]], "confidence": 0.9999}
    row, p = qpsjax.estimate("qps-1", load=0.8, **settings), 0.4
    left_over = p**2 / (p**2 + 1 - p)
    assert row.loss_low < left_over / 2 < row.loss_high < 1.1 * row.loss_low
    assert row.ci_low < left_over / (2 * p * (1 - left_over / 2)) < row.ci_high
    overloaded = qpsjax.estimate("qps-1", load=1, **settings | {"pattern": np.ones((2, 2))})
    assert (overloaded.status, overloaded.note) == ("converged", "")
    assert overloaded.throughput == pytest.approx(1 - overloaded.loss_rate, abs=0.01)
    free = qpsjax.estimate("qps-1", load=0.5, **settings | {"pattern": np.eye(2)})
    assert free.loss_rate == free.loss_low == 0 < free.loss_high < 1e-3


@pytest.mark.parametrize("clumps", [0.5, 3, 20, 2000])
def test_the_loss_interval_holds_for_clumped_losses(clumps):
    rng, traffic = np.random.default_rng(0), Traffic("onoff", np.eye(2), 0.5, burst=8)
    truth, held, ones = clumps * 8 / 32e6, 0, np.ones(2)
    for _ in range(400):
        events = rng.poisson(clumps / 32, (16, 2))
        lost = events + rng.negative_binomial(np.maximum(events, 1e-12), 1 / 8)
        blocks = [
            Totals(1, {"area": ones, "fullest_input": ones, "lost": row, "offered": 1e6 * ones})
            for row in lost
        ]
        sample = Sequential(confidence=0.98).sample(blocks, Verdict("converged", 0), traffic)
        _, low, high = Losses().interval(*Losses().metrics, sample)
        held += low <= truth <= high
    assert held >= stats.binom.ppf(SIGNIFICANCE, 400, 0.98)


BUILT = {"scheduler": "qps-1", "speedup": 1.25, "buffer": 3, "flows": True, "tails": False}
BUILT |= {"pattern": [[4, 1, 0], [0, 0, 0], [2, 1e-4, 3]], "ports": 3, "replicas": 2, "rtol": 0.05}


def test_flows_add_up_to_their_row_and_resume(tmp_path):
    interrupt(2, **BUILT, load=0.9, out=tmp_path)
    row, unbroken = (qpsjax.estimate(**BUILT, load=0.9, out=out) for out in (tmp_path, None))
    flows = row.flows
    assert numbers(row) == numbers(unbroken)
    np.testing.assert_array_equal(flows.mean_delay, unbroken.flows.mean_delay)
    assert np.nansum(flows.mean_delay * flows.packets) / flows.packets.sum() == pytest.approx(
        row.mean_delay
    )
    assert flows.throughput.sum() / 3 == pytest.approx(row.throughput)
    assert np.argwhere(flows.too_few).tolist() == [[2, 1]] and not flows.has_traffic[1].any()
    ranked = np.where(flows.too_few, np.nan, flows.mean_delay)
    assert (
        ranked[tuple(map(int, row.worst_flow.split(">")))]
        == row.worst_flow_delay
        == np.nanmax(ranked)
    )


def never_0_to_1(key, queues):
    return qpsjax.max_weight_matching(key, queues.at[0, 1].set(0))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("length", [{"slots": 4000}, {"slots": 40}, {"max_seconds": 0.2}], ids=str)
def test_a_flow_that_delivers_nothing_is_the_worst(length):
    row = qpsjax.estimate(
        never_0_to_1, ports=4, load=0.3, buffer=4, flows=True, replicas=4, **length
    )
    assert row.status in ("fixed", "budget") and row.flows.packets[0, 1] == 0
    assert (row.worst_flow, row.worst_flow_delay) == ("0>1", None)


def test_each_flow_has_the_delays_and_losses_of_a_plain_loop():
    settings = {k: v for k, v in BUILT.items() if k != "rtol"} | {"load": 0.95}
    flows = qpsjax.estimate(**settings, slots=9000, warmup=0).flows
    switch = qpsjax.pure.switch(
        **{k: v for k, v in settings.items() if k not in ("flows", "replicas")}
    )
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), np.arange(2))
    run, area = trace(switch, 9000, keys=keys), np.zeros((3, 3))
    for admitted, outputs, left in zip(run["admitted"], run["outputs"], run["left"], strict=True):
        for (i, j), delays in plain.built_switch(admitted, outputs)[1].items():
            area[i, j] += sum(delays)
        for i, j in np.argwhere(left[-1]):  # and what the last packets have waited so far
            area[i, j] += (9000 - np.flatnonzero(admitted[:, i, j])[-left[-1, i, j] :]).sum()
    np.testing.assert_allclose(np.nan_to_num(flows.mean_delay * flows.packets), area)
    lost = (run["arrivals"] - run["admitted"]).sum(axis=(0, 1))
    np.testing.assert_allclose(np.nan_to_num(flows.loss_rate) * (flows.packets + lost), lost)
    assert lost.any()


def test_flows_are_written_and_drawn_with_the_files_names(cli, tmp_path):
    (tmp_path / "m.csv").write_text("port,=a,b,c\n=a,4,1,0\nb,0,0,0\nc,2,0.0001,3\n")
    flags = [f"--{k}={v}" for k, v in BUILT.items() if k != "pattern"]
    command = (
        "run",
        *flags,
        f"--pattern={tmp_path / 'm.csv'}",
        "--load=0.5,0.9",
        f"--out={tmp_path}",
    )
    lines = cli(*command)[1].splitlines()
    assert max(map(len, lines)) <= 120 and any("worst_flow" in line for line in lines)
    rows = json.loads(cli(*command, "--format=json")[1])
    assert {"speedup", "buffer", "loss_high", "worst_flow"} < rows[
        0
    ].keys() and "flows" not in rows[0]
    written = list(csv.DictReader((tmp_path / "flows.csv").read_text().splitlines()))
    assert len(written) == 10 and written[0]["input_name"] == "'=a"
    axes = flows_figure(tables.read_results(tmp_path / "flows.csv", ""), "mean_delay", None).axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["=a", "b", "c"]
    marks, values = (image.get_array() for image in axes.images)
    assert (
        np.argwhere(~marks.mask).tolist() == [[2, 1]]
        and values.max() == rows[1]["worst_flow_delay"]
    )
    assert cli("plot", tmp_path, "--flows")[0] == 0 and (tmp_path / "flows.png").exists()
