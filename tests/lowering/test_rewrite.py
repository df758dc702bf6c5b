import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import qpsjax
from qpsjax.lowering import tracing
from qpsjax.lowering.hints import read_first
from qpsjax.lowering.obstacles import obstacles_in
from qpsjax.lowering.one_kernel import OneKernel
from qpsjax.lowering.options import Strategy, options_for
from qpsjax.lowering.portable import portable
from qpsjax.lowering.rewrite import rewritten
from tests.helpers import label, slow
from tests.lowering.random_programs import SPECIAL, STEPS, inputs_for, loop, program, randomness

pytestmark = pytest.mark.filterwarnings("ignore:scatter inputs have incompatible types")


def obstacles(function, *arguments):
    return obstacles_in(tracing.trace(function, *arguments).jaxpr)


def compiled_as(strategy, function, *arguments, lockstep=1):
    options = options_for("cpu", strategy, bool(obstacles(function, *arguments)))
    return jax.jit(rewritten(function, strategy, lockstep=lockstep), compiler_options=options)


def assert_as_plain_jax(function, *arguments, strategy=Strategy.ONE_KERNEL, lockstep=1):
    fast = compiled_as(strategy, function, *arguments, lockstep=lockstep)
    # The width of the CPU's vectors is among the options, and decides the order of a sum of floats.
    plain = jax.jit(function, compiler_options=options_for("cpu", Strategy.PLAIN, True))

    def as_xla_sees(array):  # it takes a subnormal float for 0, whenever it computes with one
        array = np.asarray(array)
        return np.where(abs(array) < 1e-38, 0, array) if array.dtype.kind == "f" else array

    found, wanted = (jax.tree.map(as_xla_sees, f(*arguments)) for f in (fast, plain))
    jax.tree.map(lambda *pair: np.testing.assert_array_equal(*pair, strict=True), found, wanted)


def check_random(seed, strategy=Strategy.ONE_KERNEL, **options):
    batch = (1, 8, 1, 3)[seed % 4]
    function, arrays = program(seed, **options), inputs_for(seed, (batch,) * (batch > 1))
    function = jax.vmap(function) if batch > 1 else function
    assert_as_plain_jax(function, *arrays, strategy=strategy, lockstep=batch)


@pytest.mark.parametrize("seed", [*range(12), *map(slow, range(12, 100))])
def test_a_random_program_gives_plain_jaxs_numbers(seed):
    check_random(seed)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", [Strategy.PORTABLE, Strategy.ACCELERATOR])
@pytest.mark.parametrize("seed", range(200, 204))
def test_so_do_the_other_strategies(seed, strategy):
    # A CPU takes minutes to compile Threefry by a GPU's strategy, which stores nothing.
    steps = [step for step in STEPS if step is not randomness or strategy is Strategy.PORTABLE]
    check_random(seed, strategy, steps=steps)


@pytest.mark.slow
@pytest.mark.parametrize("step", [step for step in STEPS if step is not loop], ids=label)
def test_each_kind_of_step_alone(step):
    check_random(STEPS.index(step), steps=[step], count=6)


def test_64_bit_programs():
    with jax.enable_x64():
        key, integers, _, floats, _ = inputs_for(5)

        def function(key, integers, floats):
            words = jax.random.bits(key, (300,), jnp.uint64)
            return (
                jnp.argsort(words),
                floats.argmax(1),
                floats.max(0),
                integers.cumsum(1),
                jnp.sort(floats),
            )

        arguments = key, integers.astype(np.int64) << 33, floats.astype(np.float64)
        assert not obstacles(function, *arguments)
        assert_as_plain_jax(function, *arguments)


def test_a_block_of_64_bits_runs_as_it_was_written():
    def function(x):
        with jax.enable_x64():
            return jnp.asarray(np.int64([2**40, 1])).astype(jnp.float32) + x

    assert "enable_x64" in obstacles(function, np.float32([0, 1]))[0]
    assert_as_plain_jax(function, np.float32([0, 1]))


@pytest.mark.parametrize("size", [7, 40, 700])
def test_nans_zeros_and_ties_keep_their_order(size):
    floats = np.random.default_rng(size).choice(np.float32(SPECIAL), (3, size))
    floats[0] = np.where(np.isnan(floats[0]), 1.5, floats[0])

    def function(x):
        best = [x.argmax(1), x.argmin(1), x.argmax(0), x.max(1), x.min()]
        return (
            best,
            jnp.argsort(x),
            jnp.argsort(x, descending=True),
            lax.top_k(x, 3),
            lax.top_k(x, size),
        )

    assert not obstacles(function, floats)
    assert_as_plain_jax(function, floats)


def sums(x):
    return x.sum(-1), (x * x + 1).sum(0), x.cumsum(-1), x @ x


@pytest.mark.parametrize("shape", [(3, 33, 33), (64, 64), (8, 64, 64)])
def test_a_sum_of_floats_is_right_in_some_order(shape):
    """Plain JAX has no one order either: it changes with `vmap` and with the CPU's vectors."""
    rng, fast = (
        np.random.default_rng(0),
        compiled_as(Strategy.ONE_KERNEL, sums, np.zeros(shape, "f")),
    )
    whole = rng.integers(0, 500, shape).astype(np.float32)  # no sum reaches 2^24, so none rounds
    for found, exact in zip(fast(whole), sums(whole.astype(np.float64)), strict=True):
        np.testing.assert_array_equal(found, exact)
    # In any order, each of these positive terms is rounded at most so often, each time by 2^-24.
    fractions, roundings = rng.random(shape, np.float32), max(shape) + 1
    for found, exact in zip(fast(fractions), sums(fractions.astype(np.float64)), strict=True):
        np.testing.assert_allclose(found, exact, rtol=(1 + 2.0**-24) ** roundings - 1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_guard_of_all_tests_sees_a_program_that_falls_back(fallbacks, monkeypatch):
    def failing(*_):
        raise NotImplementedError

    monkeypatch.setattr(OneKernel, "run", failing)
    qpsjax.estimate(lambda key, queues: jnp.array([1, -1]), ports=2, load=0.1, slots=8, replicas=2)
    assert fallbacks


def test_effects_keep_their_order():
    seen = []

    def function(x):
        def body(turn, x):
            jax.debug.callback(lambda value: seen.append(int(value)), x.sum(), ordered=True)
            return x.at[turn].add(x.argmax())

        return lax.fori_loop(0, 3, body, x)

    assert_as_plain_jax(function, np.arange(40))
    jax.effects_barrier()
    assert seen == [780, 819, 819] * 2


def test_jaxs_older_random_numbers_are_kept():
    before = jax.config.values["jax_threefry_partitionable"]
    jax.config.update("jax_threefry_partitionable", False)
    try:
        assert_as_plain_jax(
            lambda key: jax.random.bits(jax.random.split(key)[1], (9,)), jax.random.key(1)
        )
    finally:
        jax.config.update("jax_threefry_partitionable", before)


def test_a_gradient_passes_through_a_portable_function():
    def picked(x):
        return portable(lambda x: x[x.argmax()] ** 2)(x) + x[portable(jnp.argmin)(x)]

    gradients = jax.jit(jax.vmap(jax.grad(picked)))(jnp.array([[1.0, 3.0], [5.0, 2.0]]))
    np.testing.assert_array_equal(gradients, [[1, 6], [10, 1]])


@pytest.mark.parametrize("strategy", Strategy)
def test_only_an_accelerator_is_made_to_read_first(strategy):
    def doubled(table, cell):
        return table.at[cell].set(2 * read_first(table[cell]))

    fast, arguments = jax.jit(rewritten(doubled, strategy)), (jnp.arange(4), jnp.int32(3))
    has_barrier = "optimization_barrier" in fast.lower(*arguments).as_text()
    assert fast(*arguments).tolist() == [0, 1, 2, 6]
    assert has_barrier == (strategy is Strategy.ACCELERATOR)
