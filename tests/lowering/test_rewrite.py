import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from qpsjax.lowering import tracing
from qpsjax.lowering.forms import Form
from qpsjax.lowering.obstacles import obstacles_in
from qpsjax.lowering.options import options_for
from qpsjax.lowering.portable import portable
from qpsjax.lowering.rewrite import rewritten
from tests.helpers import label, slow
from tests.lowering.random_programs import SPECIAL, STEPS, inputs_for, loop, program, randomness

pytestmark = pytest.mark.filterwarnings("ignore:scatter inputs have incompatible types")


def obstacles(function, *arguments):
    return obstacles_in(tracing.trace(function, *arguments).jaxpr)


def assert_as_plain_jax(function, *arguments, form=Form.ONE_KERNEL, lockstep=1):
    options = options_for("cpu", form, bool(obstacles(function, *arguments)))
    fast = jax.jit(rewritten(function, form, lockstep=lockstep), compiler_options=options)

    def as_xla_sees(array):  # it takes a subnormal float for 0, whenever it computes with one
        array = np.asarray(array)
        return np.where(abs(array) < 1e-38, 0, array) if array.dtype.kind == "f" else array

    found, wanted = (jax.tree.map(as_xla_sees, f(*arguments)) for f in (fast, jax.jit(function)))
    jax.tree.map(lambda *pair: np.testing.assert_array_equal(*pair, strict=True), found, wanted)


def check_random(seed, form=Form.ONE_KERNEL, **options):
    batch = (1, 8, 1, 3)[seed % 4]
    function, arrays = program(seed, **options), inputs_for(seed, (batch,) * (batch > 1))
    function = jax.vmap(function) if batch > 1 else function
    assert_as_plain_jax(function, *arrays, form=form, lockstep=batch)


@pytest.mark.parametrize("seed", [*range(12), *map(slow, range(12, 200))])
def test_a_random_program_gives_plain_jaxs_numbers(seed):
    check_random(seed)


@pytest.mark.parametrize("form", [Form.PORTABLE, Form.ACCELERATOR])
@pytest.mark.parametrize("seed", range(200, 204))
def test_so_do_the_other_forms(seed, form):
    # A CPU takes minutes to compile Threefry in a GPU's form, which stores nothing.
    steps = [one for one in STEPS if one is not randomness or form is Form.PORTABLE]
    check_random(seed, form, steps=steps)


@pytest.mark.parametrize("step", [one for one in STEPS if one is not loop], ids=label)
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


@pytest.mark.parametrize("shape", [(3, 33, 33), (64, 64), (8, 64, 64)])
def test_floats_are_added_in_jaxs_order(shape):
    def function(x):
        return x.sum(-1), (x * x + 1).sum(0), jax.nn.softmax(x).cumsum(-1), x @ x

    assert_as_plain_jax(function, np.random.default_rng(0).random(shape, np.float32))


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
