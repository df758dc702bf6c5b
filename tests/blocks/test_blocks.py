import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import optimize

import qpsjax
from qpsjax import blocks
from tests.conftest import ROOT
from tests.helpers import assert_distributed, jit, numbers, slow

EXAMPLES = runpy.run_path(str(ROOT / "docs/examples/schedulers.py"))
KEY = jax.random.key(0)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def for_many_keys(function, count):
    return np.asarray(jit(jax.vmap(function))(jax.random.split(KEY, count)))


@pytest.mark.parametrize(
    ("example", "name"), [("qps3", "qps-3"), ("islip", "islip"), ("mwm", "mwm")]
)
@pytest.mark.parametrize(
    "more", [{"ports": 37}, slow({"ports": 4, "arrivals": "independent", "speedup": 1.5})]
)
def test_an_example_is_its_built_in(example, name, more, caplog):
    point = {"load": 0.9, "pattern": "log_diagonal", "slots": 500, "replicas": 2, **more}
    (found,) = qpsjax.sweep({name: EXAMPLES[example]}, **point)
    assert numbers(found) == numbers(qpsjax.estimate(name, **point)) and not caplog.text


@pytest.mark.parametrize("scale", [1, 1e-30, 1e37])
def test_draws_follow_the_weights(scale):
    weights = np.random.default_rng(0).integers(-3, 9, (11, 11)) * np.arange(11)[:, None].clip(0, 1)
    given = weights if scale == 1 else np.float32(weights * scale)
    drawn = for_many_keys(lambda key: blocks.draw_outputs(key, given, 2), 20_000)
    assert (drawn[..., 0] == -1).all()
    for row, (first, second) in zip(weights[1:4].clip(0), drawn.T[1:4], strict=True):
        assert_distributed(
            np.bincount(first * 11 + second, minlength=121), np.outer(row, row).ravel()
        )


@pytest.mark.parametrize("dtype", [np.int32, np.uint32, np.int8, np.float32])
def test_propose_accept_is_a_plain_loop(dtype):
    rng = np.random.default_rng(1)
    for _ in range(20):
        proposals, start = (
            rng.integers(-1, 9, (5, 9)),
            np.where(rng.random(9) < 0.2, rng.permutation(9), -1),
        )
        priorities = (rng.permutation(45).reshape(5, 9) - 20).astype(dtype)
        priorities = priorities << 26 if dtype == np.uint32 else priorities
        outputs = start.copy()
        for wanted, order in zip(proposals, np.argsort(priorities)[:, ::-1], strict=True):
            for source in order:
                if outputs[source] < 0 and wanted[source] not in outputs:
                    outputs[source] = wanted[source]
        np.testing.assert_array_equal(
            jax.jit(blocks.propose_accept)(KEY, proposals, priorities, start), outputs
        )


def test_greedy_and_rounds_by_weight_are_plain_loops():
    weights = np.random.default_rng(2).normal(size=(10, 13, 13)).astype(np.float32)
    greedy = jax.jit(blocks.greedy_matching)
    one_round = jax.jit(lambda w: blocks.request_grant_accept(blocks.by_weight(KEY, w), 1).outputs)
    for matrix in weights:
        outputs = np.full(13, -1)
        for source, target in zip(
            *np.unravel_index(np.argsort(-matrix, None), (13, 13)), strict=True
        ):
            if matrix[source, target] > 0 and outputs[source] < 0 and target not in outputs:
                outputs[source] = target
        np.testing.assert_array_equal(greedy(KEY, matrix), outputs)
        grants = np.where(matrix == matrix.max(axis=0), matrix, 0)
        np.testing.assert_array_equal(
            one_round(matrix), np.where(grants.max(axis=1) > 0, grants.argmax(axis=1), -1)
        )


@pytest.mark.parametrize("dtype", [np.int32, np.float32])
def test_warm_mwm_weighs_as_much_as_scipys_however_the_weights_jump(dtype):
    rng = np.random.default_rng(3)
    scales = 10.0 ** rng.integers(*((0, 9) if dtype == np.int32 else (-30, 30)), (60, 1, 1))
    weights = (rng.uniform(-5, 20, (60, 12, 12)) * scales).astype(dtype)
    found = jit(
        lambda: lax.scan(
            lambda s, w: blocks.warm_mwm(s, KEY, w), blocks.initial_prices(12), weights
        )[1]
    )()
    for matrix, outputs in zip(weights.astype(float), np.asarray(found), strict=True):
        best = matrix.clip(0)[optimize.linear_sum_assignment(matrix.clip(0), maximize=True)].sum()
        taken = matrix[outputs >= 0, outputs[outputs >= 0]]
        assert len(set(outputs[outputs >= 0])) == len(taken) and (taken > 0).all()
        assert taken.sum() == pytest.approx(best, rel=1e-6)


ON_WEIGHTS = [
    lambda w: blocks.propose_accept(KEY, blocks.draw_outputs(KEY, w)),
    lambda w: blocks.propose_accept(KEY, jnp.arange(2), w[0]),
    lambda w: blocks.request_grant_accept(blocks.by_weight(KEY, w)).outputs,
    lambda w: blocks.request_grant_accept(blocks.at_random(KEY, w)).outputs,
    lambda w: blocks.warm_mwm(blocks.initial_prices(2), KEY, w)[1],
    lambda w: blocks.greedy_matching(KEY, w),
]


@pytest.mark.parametrize("block", ON_WEIGHTS)
def test_a_nan_or_an_infinity_gives_no_matching(block):
    compiled = jax.jit(block)
    for invalid in np.nan, np.inf:
        weights = np.array([[invalid, 1], [0, 1]], np.float32)
        assert -2 in compiled(weights)
        with pytest.raises(qpsjax.InputError, match="NaN or infinite"):
            block(weights)
    masked = np.where(np.eye(2), 3e38, -np.inf).astype(np.float32)
    assert compiled(masked).tolist() == compiled(np.eye(2, dtype=np.float32)).tolist() == [0, 1]


@pytest.mark.slow
def test_weights_that_overflow_stop_a_run():
    def steep(key, queues):
        return qpsjax.qps_rounds(key, queues**40.0, queues, rounds=3)

    with pytest.raises(qpsjax.InputError, match="NaN or infinite"):
        qpsjax.estimate(steep, ports=8, load=0.8, rtol=0.02)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: blocks.draw_outputs(KEY, np.ones((2, 3))), "weights: the matrix must be square"),
        (lambda: blocks.draw_outputs(KEY, np.eye(2), 0), "draws: must be"),
        (lambda: blocks.propose_accept(KEY, np.ones(3)), "proposals: must be whole numbers"),
        (lambda: blocks.propose_accept(KEY, [0, 1], np.eye(2)), r"priorities: must be \(2,\)"),
        (lambda: blocks.round_robin(np.eye(3), [0, 0], [0, 0, 0]), "grant_from: .* each of 3"),
        (lambda: blocks.warm_mwm(blocks.initial_prices(3), KEY, np.eye(2)), r"initial_prices\(2\)"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(qpsjax.InputError, match=words):
        call()


def forgetful(pool, key, queues, arrivals):
    return pool, blocks.propose_accept(
        key, blocks.draw_packets(pool, key, queues, arrivals).outputs
    )


def sending_what_it_did_not_draw(pool, key, queues, arrivals):
    outputs = blocks.greedy_matching(key, queues)
    return blocks.draw_packets(pool, key, queues, arrivals).pool_after(outputs), outputs


@pytest.mark.slow
@pytest.mark.parametrize("step", [forgetful, sending_what_it_did_not_draw])
def test_a_pool_that_loses_count_stops_the_run(step):
    scheduler = qpsjax.Scheduler(blocks.empty_pool, step, blocks.reserve)
    with pytest.raises(qpsjax.InputError, match="pool lost count"):
        qpsjax.check_scheduler(scheduler, ports=3)
    with pytest.raises(qpsjax.InputError, match=r"no longer matches the queues \(in a pool"):
        qpsjax.estimate(scheduler, ports=3, load=0.9, slots=200, replicas=2)


@pytest.mark.slow
def test_a_pool_grows_inside_a_scheduler_with_parameters(monkeypatch):
    point = {"ports": 3, "load": 1, "arrivals": "independent", "slots": 2000, "replicas": 2}
    wanted = qpsjax.estimate("qps-3", **point).mean_delay
    monkeypatch.setattr("qpsjax.engine.sizing._FIRST_CAPACITIES", (15,))
    assert (
        qpsjax.estimate(qpsjax.Parametric(lambda _: EXAMPLES["qps3"], 0), **point).mean_delay
        == wanted
        > 31
    )
