"""The schedulers that the paper cites, and its successors, each against something independent."""

import itertools
import random

import jax
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

import qpsjax
from qpsjax.engine.chunks import advance
from qpsjax.engine.devices import find_hardware
from qpsjax.engine.simulation import Simulation
from qpsjax.model.packets import Arrivals
from qpsjax.schedulers.catalog import canonical_name
from tests import plain
from tests.engine.test_engine import parts
from tests.helpers import (
    assert_distributed,
    assert_mean,
    assert_same,
    assert_same_totals,
    jit,
    many_matches,
    numbers,
    slow,
    trace,
    traced_run,
)
from tests.schedulers.test_schedulers import SMALL, assert_matchings_follow, slots_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize(("name", "loop"), [("drrm", plain.Drrm), ("wavefront", plain.Wavefront)])
def test_it_equals_a_plain_loop(name, loop):
    run, oracle = traced_run(name, 37), loop(37)
    for queues, outputs in zip(run["queues"][1].tolist(), run["outputs"][1].tolist(), strict=True):
        assert outputs == oracle.step(queues)


def steps_from(name, state, queues, samples=60_000):
    def one(key):
        return qpsjax.scheduler(name).step(state, key, queues, Arrivals(np.full(len(queues), -1)))

    queues = jax.numpy.asarray(queues)
    return jax.device_get(jit(jax.vmap(one))(jax.random.split(jax.random.key(2), samples)))


@pytest.mark.parametrize(
    ("name", "exact"),
    [("greedy", plain.longest_first_distribution), ("hrf", plain.hrf_distribution)],
)
def test_matchings_have_their_exact_distribution(name, exact):
    assert_matchings_follow(many_matches(name, SMALL, 60_000), exact(SMALL))


def test_rr_lqf_is_ilqf_with_its_preferred_pairs_first():
    queues = np.array([[2, 0, 2, 2], [2, 2, 1, 2], [2, 2, 3, 0], [0, 2, 3, 2]])
    turns, outputs = steps_from("rr-lqf", np.int32(1), queues)
    queues[1, 2] = 9  # in slot 1, only input 1 has packets in its preferred VOQ
    exact = plain.grant_accept_distribution(queues.tolist(), 2, by_length=True)
    assert_matchings_follow(outputs, exact)
    assert (turns == 2).all()


def test_tass_keeps_the_heavier_of_the_old_and_a_uniform_permutation():
    old, queues = (1, 0, 2), np.array([[2, 1, 4], [2, 2, 1], [1, 2, 3]])
    exact = dict.fromkeys(itertools.permutations(range(3)), 0)
    for new in exact:
        exact[max(old, new, key=lambda outputs: queues[range(3), outputs].sum())] += 1
    assert_matchings_follow(steps_from("tass", np.int32(old), queues)[0], exact)


def test_ye_shen_panwar_changes_one_pair_by_its_length():
    queues = np.array([[9, 5, 5], [5, 3, 1], [5, 0, 40]])
    on = {q: np.log(q) / (1 + np.log(q)) for q in (3, 9, 40)}
    exact = {(-1, -1, -1): 1 - on[9], (0, 1, -1): on[3], (0, -1, 2): on[40]}
    exact[0, -1, -1] = 9 - sum(exact.values())
    assert_matchings_follow(steps_from("ye-shen-panwar", np.int32([0, -1, -1]), queues)[0], exact)


def test_max_size_has_scipys_size_in_every_slot():
    for queues, outputs in slots_of(traced_run("max-size", 37), "queues", "outputs"):
        best = maximum_bipartite_matching(sparse.csr_array(queues))
        assert (outputs >= 0).sum() == (best >= 0).sum()


def test_serenade_is_serena():
    assert_same(*(traced_run(name, 37)["outputs"] for name in ("serenade", "serena")))


def test_fifo_serves_each_head_that_wins_and_nothing_else():
    run, lines, wins = traced_run("fifo", 37), [[] for _ in range(37)], np.zeros(2)
    for came, outputs in zip(run["arrivals"][0], run["outputs"][0], strict=True):
        for i, j in np.argwhere(came):
            lines[i].append(j)
        heads = np.array([line[0] if line else -1 for line in lines])
        assert set(outputs) - {-1} == set(heads) - {-1}
        for i in np.flatnonzero(outputs >= 0):
            assert lines[i].pop(0) == outputs[i]
            if len(rivals := np.flatnonzero(heads == outputs[i])) == 2:
                wins += rivals == i
    assert_distributed(wins, [1, 1])


def test_fifos_ring_keeps_its_order_as_it_grows():
    tight, roomy = (
        Simulation(*parts("fifo", 0.75, capacity=size), 2, 0, find_hardware()) for size in (63, 255)
    )
    for _ in range(4):
        assert_same_totals(*(advance([one], 300)[0][0] for one in (tight, roomy)))
    assert tight.switch.capacity == 255


def test_fifo_refuses_where_it_cannot_know_the_order():
    with pytest.raises(qpsjax.InputError, match="fifo cannot run with a chain"):
        qpsjax.estimate("fifo", load=0.1, arrivals="markov", chain=([[1.0]], [1]))
    with pytest.raises(qpsjax.InputError, match="capacity: fifo needs"):
        qpsjax.pure.switch("fifo", load=0.1)


@pytest.mark.slow
def test_a_window_of_1_without_knockout_is_qps_1():
    names = ("sw-qps:window=1:knockout=none", "qps-1")
    assert_same(*(traced_run(name, 37)["outputs"] for name in names))


@pytest.mark.parametrize(("name", "capacity"), [("sw-qps", 999), slow("sb-qps", None)])
def test_the_calendars_have_a_plain_loops_delay(name, capacity):
    """One through the packet sampler and one from the matrix, with a knockout that matters."""
    settings = {"ports": 5, "load": 0.65, "capacity": capacity}
    run = trace(qpsjax.pure.switch(f"{name}:window=3:knockout=2", **settings), 1000, replicas=60)
    ours = run["backlog"].sum(axis=(1, 2)) / (run["outputs"] >= 0).sum(axis=(1, 2))
    rng = random.Random(0)
    theirs = [plain.calendar_delay(rng, 5, 0.65, 1000, 3, 2, name == "sw-qps") for _ in ours]
    assert_mean(ours - theirs, 0)


PATTERNS = ("uniform", "quasi_diagonal", "log_diagonal", "diagonal")


@pytest.mark.parametrize(
    ("name", "settings", "published"),
    [
        ("sw-qps", {"pattern": PATTERNS}, [0.9256, 0.9171, 0.9140, 0.8774]),
        slow("sb-qps", {"pattern": PATTERNS}, [0.8688, 0.8710, 0.8731, 0.8647]),
        slow("fifo", {"ports": [2, 3, 4, 8]}, [0.75, 0.6825, 0.6553, 0.6184]),
    ],
)
def test_published_saturation_throughputs(name, settings, published):
    slots = 400_000 if name == "fifo" else 8000
    rows = qpsjax.sweep(name, load=1, slots=slots, warmup=slots, replicas=2, **settings)
    assert [row.throughput for row in rows] == pytest.approx(published, abs=0.003)


@pytest.mark.parametrize(
    "option", ["window=0", "window=33", "window=2.5", "knockout=0", "window=none"]
)
def test_a_bad_option_is_refused_with_the_valid_range(option):
    with pytest.raises(qpsjax.InputError, match=r"window=1\.\.32, knockout=1\.\.1024\|none"):
        qpsjax.estimate(f"sw-qps:{option}", load=0.5)
    assert canonical_name("SB_QPS:knockout=None:window=016") == "sb-qps:knockout=none"


def test_a_users_function_keeps_a_name_that_is_now_built_in(tmp_path):
    def greedy(key, queues):
        return jax.numpy.arange(len(queues))

    settings = {"pattern": np.eye(2), "load": 0.5, "slots": 16, "replicas": 2, "out": tmp_path}
    assert numbers(qpsjax.estimate(greedy, **settings))["scheduler"] == "greedy"
    with pytest.raises(qpsjax.InputError, match="different scheduler greedy"):
        qpsjax.estimate("greedy", **settings)
