import collections
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import linear_sum_assignment

import qpsjax
from qpsjax.blocks import pool as pools
from qpsjax.model.packets import Arrivals
from qpsjax.schedulers.serena import serena
from tests import plain
from tests.helpers import (
    BUILTINS,
    assert_distributed,
    assert_mean,
    jit,
    many_matches,
    quick_only,
    slow,
    traced_run,
    weight,
)

VARIANTS = ["qps-7", "qps-2:sampler=gumbel:accept=shortest", "qps-3:replacement=false"]
SLOW_TO_START = ("tass", "ye-shen-panwar", "best-of-3", "rotor")
SMALL = [[2, 1, 0], [2, 2, 1], [1, 0, 3]]
matrices = arrays(np.int32, (6, 6), elements=st.sampled_from([0, 0, 1, 2, 3, 10**6, 2**28]))
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)


def slots_of(run, *names):
    return zip(*(run[name].reshape(-1, *run[name].shape[2:]) for name in names), strict=True)


def assert_matching(queues, outputs):
    used = outputs[outputs >= 0]
    assert len(set(used)) == len(used) and outputs.min() >= -1
    assert queues[np.flatnonzero(outputs >= 0), used].all()


def best_weight(queues):
    return weight(queues, linear_sum_assignment(queues, maximize=True)[1])


@pytest.mark.parametrize(
    "name",
    quick_only(
        [one for one in BUILTINS + VARIANTS if one != "srpt"],
        lambda name: name in ("qps-3", "sw-qps", "fifo"),
    ),
)
def test_a_run_gives_matchings_and_conserves_packets(name):
    run = traced_run(name, 37)
    for queues, outputs in slots_of(run, "queues", "outputs"):
        assert_matching(queues, outputs)
    sent = run["outputs"][..., None] == np.arange(37)
    np.testing.assert_array_equal(run["left"], (run["arrivals"] - sent).cumsum(axis=1))
    np.testing.assert_array_equal(run["backlog"], run["left"].sum(axis=-1))
    assert sent.sum() > run["arrivals"].sum() / (1000 if name in SLOW_TO_START else 2)
    assert run["fits"].all()
    np.testing.assert_array_equal(run["arrivals"], traced_run("qps-3", 37)["arrivals"])


@pytest.mark.parametrize("name", BUILTINS)
@seeded
@given(queues=matrices, seed=st.integers(0, 99))
def test_any_matrix_gives_a_matching(name, queues, seed):
    outputs = np.asarray(qpsjax.match(name, jax.random.key(seed), queues))
    if name in ("best-of-3", "rotor"):
        assert sorted(outputs) == list(range(6))
        return
    if name in ("bvn", "solstice") and queues.any():  # whose stuffing may fill empty VOQs
        assert sorted(outputs) == list(range(6)) and weight(queues, outputs)
        return
    assert_matching(queues, outputs)
    assert (outputs >= 0).any() == queues.any() or name in (*SLOW_TO_START, "sb-qps")
    if name == "mwm":
        assert weight(queues, outputs) == best_weight(queues)


@pytest.mark.parametrize(
    ("name", "ports", "load", "pattern"),
    [
        ("mwm", 37, 0.9, "log_diagonal"),
        slow("mwm", 70, 1.0, "uniform"),
        ("mwm", 2, 0.9, "uniform"),
        ("mwm:solver=optax", 7, 0.9, "uniform"),
    ],
)
def test_mwm_weighs_as_much_as_scipys_in_every_slot(name, ports, load, pattern):
    for queues, outputs in slots_of(traced_run(name, ports, load, pattern), "queues", "outputs"):
        assert_matching(queues, outputs)
        assert weight(queues, outputs) == best_weight(queues)


@pytest.mark.parametrize(
    ("name", "ports", "rounds"), [("islip", 37, None), ("islip-1", 2, 1), ("islip-2", 64, 2)]
)
def test_islip_equals_a_plain_loop(name, ports, rounds):
    run, oracle = traced_run(name, ports), plain.Islip(ports, rounds)
    for queues, outputs in zip(run["queues"][1].tolist(), run["outputs"][1].tolist(), strict=True):
        assert outputs == oracle.step(queues)


def test_maximal_is_maximal():
    for queues, outputs in slots_of(traced_run("maximal", 37), "queues", "outputs"):
        assert not queues[outputs < 0][:, ~np.isin(np.arange(37), outputs)].any()


def through_the_pool(name, queues, samples):
    """As `many_matches`, with the packets in the O(1) sampler's array."""
    scheduler, queues = qpsjax.scheduler(name), np.array(queues, np.int32)
    ports, sizes = len(queues), queues.sum(axis=1, dtype=np.int32)
    stored = np.zeros((sizes.max() + 1, ports), np.int16)
    for source, row in enumerate(queues):
        stored[: sizes[source], source] = np.repeat(np.arange(ports), row)

    def one(pool, key):
        return scheduler.step(pool, key, jnp.asarray(queues), Arrivals(jnp.full(ports, -1)))[1]

    def every(pool, keys):
        return jax.lax.map(lambda key: one(pool, key), keys, batch_size=50)

    keys = jax.random.split(jax.random.key(1), samples)
    return np.asarray(jit(every)(pools.Pool(stored.ravel(), sizes), keys))


def assert_matchings_follow(outputs, exact):
    seen = collections.Counter(map(tuple, outputs.tolist()))
    every = sorted(seen.keys() | exact.keys())
    assert_distributed([seen[one] for one in every], [exact[one] for one in every])


@pytest.mark.parametrize("accept", ["longest", "shortest", "random"])
@pytest.mark.parametrize(
    ("draw", "sampler"),
    [(through_the_pool, "packet"), (many_matches, "packet"), (many_matches, "gumbel")],
)
def test_qps_matchings_have_their_exact_distribution(draw, sampler, accept):
    outputs = draw(f"qps-2:sampler={sampler}:accept={accept}", SMALL, 100_000)
    assert_matchings_follow(outputs, plain.qps_distribution(SMALL, 2, accept))


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("qps-3:replacement=false", plain.qps_distribution(SMALL, 3, replacement=False)),
        ("pim-1", plain.grant_accept_distribution(SMALL, 1, by_length=False)),
        ("pim", plain.grant_accept_distribution(SMALL, 2, by_length=False)),
        ("ilqf", plain.grant_accept_distribution(SMALL, 2, by_length=True)),
        ("maximal", plain.greedy_distribution(SMALL)),
    ],
)
def test_other_matchings_have_their_exact_distribution(name, exact):
    assert_matchings_follow(many_matches(name, SMALL, 100_000), exact)


@pytest.mark.parametrize("scale", [1, 250_000])
@pytest.mark.parametrize(
    ("draw", "name"),
    [(through_the_pool, "qps-1"), (many_matches, "qps-1"), (many_matches, "qps-1:sampler=gumbel")],
)
def test_proposals_are_proportional_and_ties_uniform(draw, name, scale):
    queues = np.zeros((11, 11), int)
    queues[3, [0, 4, 5, 10]] = np.array([1, 4, 2, 1]) * scale
    queues[[0, 1, 2, 4, 8, 10], 7] = 4 * scale
    queues[9, 7] = 4 * scale - 1  # one packet short must always lose
    outputs = draw(name, queues, 40_000)
    assert_distributed(np.bincount(outputs[:, 3], minlength=11), queues[3])
    assert_distributed((outputs == 7).sum(axis=0), queues[:, 7] == 4 * scale)


def test_one_pim_round_on_full_queues():
    matched = (many_matches("pim-1", np.ones((40, 40), int), 5000) >= 0).mean(axis=1)
    assert_mean(matched, 1 - (1 - 1 / 40) ** 40)


@pytest.mark.parametrize("new_wins_ties", [False, True])
@seeded
@given(queues=matrices, old=st.permutations(range(6)), new=st.permutations(range(-3, 6)))
def test_serena_merges_as_a_plain_loop(new_wins_ties, queues, old, new):
    partial = np.maximum(new[:6], -1).astype(np.int32)
    full = _merge(np.array(old, np.int32), queues, partial, new_wins_ties)
    assert full.tolist() == plain.serena_merge(queues, old, partial.tolist(), new_wins_ties)


@functools.partial(jax.jit, static_argnums=3)
def _merge(old, queues, partial, new_wins_ties):
    return serena(lambda key, queues: partial, new_wins_ties).step(old, None, queues, None)[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["serena", "qps-serena"])
def test_serena_never_weighs_less_than_its_last_matching(name):
    run = traced_run(name, 37)
    for now, outputs, last in zip(
        run["queues"][0][1:], run["outputs"][0][1:], run["outputs"][0], strict=False
    ):
        assert weight(now, outputs) >= weight(now, last)


@pytest.mark.parametrize(
    ("name", "status"),
    [("serena", "converged"), ("qps-serena", "converged"), ("islip", "unstable")],
)
@pytest.mark.slow
def test_the_serenas_carry_a_load_that_islip_cannot(name, status):
    settings = {"pattern": "diagonal", "ports": 16, "load": 0.95, "rtol": 0.1, "replicas": 16}
    assert qpsjax.estimate(name, **settings).status == status


@pytest.mark.parametrize(
    "queues",
    [[[1, 2]], [[1, -1], [0, 0]], [[0.5, 1], [1, 1]], [[2**40, 0], [0, 0]], [[1], [1, 2]], [[1]]],
)
def test_match_refuses_what_is_no_queue_matrix(queues):
    with pytest.raises(qpsjax.InputError, match="queues"):
        qpsjax.match("qps-1", jax.random.key(0), queues)


@pytest.mark.parametrize("key", [jax.random.PRNGKey(0), jax.random.key(0, impl="rbg")])
def test_match_takes_any_kind_of_key(key):
    assert qpsjax.match(qpsjax.scheduler("QPS-1"), key, [[0, 3], [0, 0]]).tolist() == [1, -1]
