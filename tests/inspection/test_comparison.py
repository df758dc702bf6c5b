"""`check_scheduler` tells a fault of the rewrite from the rounding of floats."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import qpsjax
from benchmarks.users import longest_first
from qpsjax.engine import programs
from qpsjax.lowering import compiler, lockstep
from qpsjax.lowering.options import Strategy
from qpsjax.lowering.rules import RULES, scatters
from tests.helpers import label, slow


def serve(queues, priorities):
    """Each input asks for its longest VOQ, and each output takes the highest priority."""
    ports, wanted = jnp.arange(len(queues)), queues.argmax(1)
    asking = (wanted[:, None] == ports) & (queues > 0)
    winner = jnp.where(asking, priorities[:, None], -1).argmax(0)
    return jnp.where(asking.any(1) & (winner[wanted] == ports), wanted, -1)


def by_mask(key, queues):
    return serve(queues, queues.sum(1) & 255)


def by_view(key, queues):
    return serve(queues, queues.sum(1).view(jnp.uint8)[::4].astype(jnp.int32))


def by_gradient(key, queues):
    ports, nobody = jnp.arange(len(queues)), len(queues)
    best = jnp.where(queues.max(1) > 1, queues.argmax(1), nobody)
    bonus = jax.grad(lambda x: x[ports, best].sum())(queues.astype(float))
    return serve(jnp.where(queues > 0, 1 + bonus.astype(int), 0), ports)


def by_roots(key, queues):
    return serve(queues, jnp.sqrt(queues.max(1)))


def keeping(first, update):
    def step(state, key, queues):
        return update(state, queues), jnp.arange(len(queues))

    return qpsjax.Scheduler(lambda ports: first(jnp.arange(ports)), step)


@pytest.fixture(autouse=True)
def own_programs():
    """A program is known by what it should compute, so a broken one must not outlive its test."""
    compiler.start_compiling.cache_clear()
    compiler.compiled.cache_clear()
    yield
    compiler.start_compiling.cache_clear()
    compiler.compiled.cache_clear()


@pytest.fixture
def with_rule(monkeypatch):
    def replace(name, replacement):
        monkeypatch.setitem(RULES[Strategy.ONE_KERNEL].replacements, name, lambda op: replacement)

    return replace


def assert_caught(scheduler, words):
    with pytest.raises(qpsjax.QpsjaxError, match=f"(?s)not the same as in plain JAX.*{words}"):
        qpsjax.check_scheduler(scheduler, ports=4)


@pytest.mark.slow
def test_two_ways_to_read_a_byte_give_one_delay():
    point = {"ports": 4, "load": 0.45, "slots": 2000, "replicas": 64}
    found, wanted = (qpsjax.estimate(scheduler, **point) for scheduler in (by_view, by_mask))
    assert found.mean_delay == wanted.mean_delay


@pytest.mark.parametrize("scheduler", [by_gradient, slow(by_view)], ids=label)
def test_a_right_rewrite_passes_in_silence(scheduler, caplog):
    qpsjax.check_scheduler(scheduler, ports=4)
    assert not caplog.text


def test_a_fault_that_shows_only_in_lockstep_is_caught(monkeypatch):
    monkeypatch.setattr(lockstep, "_is_elementwise", lambda op: op.name in lockstep.ELEMENTWISE)
    assert_caught(by_view, "where plain JAX sends")


@pytest.mark.slow
def test_a_fault_among_floats_is_not_taken_for_rounding(monkeypatch, with_rule):
    monkeypatch.setattr(scatters, "_is_qpsjaxs_own", lambda op: True)
    assert_caught(by_gradient, "where plain JAX sends")
    with_rule("argmax", lambda x: jnp.argmin(x, -1).astype(jnp.int32))
    assert_caught(longest_first, "where plain JAX sends")


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheduler",
    [
        keeping(lambda ports: ports * 0.0, lambda mean, queues: mean / 2 + jnp.tanh(queues[0])),
        keeping(jnp.tanh, lambda state, queues: state),
    ],
    ids=["step", "init"],
)
def test_a_wrong_state_is_caught(scheduler, with_rule):
    with_rule("tanh", lambda x: 1.001 * lax.logistic(2 * x) * 2 - 1)
    assert_caught(scheduler, "another state")


@pytest.mark.slow
def test_a_tie_that_rounding_breaks_is_a_warning(with_rule, caplog):
    def last_bit_off(x):
        return lax.pow(x, 0.5) * (1 + np.float32(2**-23) * (jnp.arange(x.shape[-1]) % 2))

    with_rule("sqrt", last_bit_off)
    qpsjax.check_scheduler(by_roots, ports=4)
    assert "by_roots leaves some choices to the last bits" in caplog.text


@pytest.mark.slow
def test_a_fault_in_the_engines_loop_is_caught(monkeypatch):
    """No comparison of the scheduler alone would see it."""
    chunk = programs.chunk

    def one_slot_too_many(spec, plan, *arguments):
        return chunk(spec, plan.at[1].add(1), *arguments)

    monkeypatch.setattr(programs, "chunk", one_slot_too_many)
    assert_caught(by_mask, "another state")


SHARED_GENERATOR = np.random.default_rng(0)


def by_a_generator_in_python(key, queues):
    result = jax.ShapeDtypeStruct((len(queues),), jnp.int32)

    def shuffled(queues):
        return SHARED_GENERATOR.permutation(len(queues)).astype(np.int32)

    return jax.pure_callback(shuffled, result, queues, vmap_method="sequential")


def by_xlas_generator(key, queues):
    key = jax.random.wrap_key_data(jax.random.bits(key, (4,), "uint32"), impl="rbg")
    return jnp.roll(jnp.arange(len(queues)), jax.random.randint(key, (), 0, len(queues)))


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", [by_a_generator_in_python, by_xlas_generator], ids=label)
def test_a_scheduler_that_need_not_repeat_itself_is_a_warning(scheduler, caplog):
    qpsjax.check_scheduler(scheduler, ports=3)
    assert "different results for the same arguments" in caplog.text
