import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from benchmarks import users
from qpsjax.sweeps import session
from tests.blocks.test_blocks import EXAMPLES
from tests.helpers import BUILTINS, numbers, quick_only, slow


def random_shift(key, queues):
    return (jnp.arange(len(queues)) + jax.random.randint(key, (), 0, len(queues))) % len(queues)


ROTATING = (lambda ports: 0, lambda turn, key, q: (turn + 1, (jnp.arange(len(q)) + turn) % len(q)))


@pytest.mark.parametrize(
    "scheduler",
    [*quick_only(BUILTINS, lambda name: name == "qps-3"), slow(random_shift), ROTATING],
)
def test_the_check_passes(scheduler):
    assert qpsjax.check_scheduler(scheduler, ports=5) is None


def rarely_wrong(key, queues):
    return jnp.where(queues.max() > 20, 0, jnp.arange(len(queues)))


@pytest.mark.parametrize(
    ("scheduler", "words"),
    [
        (lambda key, q: q.argmax(axis=1), "not a matching: inputs 0 and 1 both got output 0"),
        (rarely_wrong, "not a matching"),
        (lambda key, q: jnp.arange(len(q)) + 1, "input 1 got output 2"),
        (lambda key, q: jnp.arange(len(q)) - 2, "input 0 got output -2"),
        (lambda key, q: jnp.eye(len(q), dtype=int), "wrong shape"),
        (lambda key, q: jnp.zeros(len(q)), "wrong type"),
        (lambda key, q: None, "returned a NoneType"),
        (lambda key, q: np.argsort(np.array(q)[0]), "cannot be traced"),
        (lambda key, q: jnp.arange(len(q)) if q.sum() else -q[0], "cannot be traced"),
        (lambda q: q[0], "function of .key, queues"),
        ((lambda n: 0, lambda s, key, q: (s + 0.5, jnp.arange(len(q)))), "changed the state"),
        ((lambda n: 0, lambda s, key, q: jnp.arange(len(q))), "must return a pair"),
    ],
)
def test_the_check_says_what_is_wrong(scheduler, words):
    with pytest.raises(qpsjax.InputError, match=words):
        qpsjax.check_scheduler(scheduler, ports=2)


def test_a_run_gives_no_number_from_an_invalid_matching(tmp_path):
    with pytest.raises(qpsjax.InputError, match="not a matching"):
        qpsjax.estimate(rarely_wrong, ports=3, load=0.5, out=tmp_path)
    assert not (tmp_path / "results.csv").exists()


@pytest.mark.slow
def test_a_function_gets_its_exact_delay_and_capacity():
    """Each VOQ is a Geo/Geo/1 queue: served with chance 1/4, fed with chance 1/8."""
    result = qpsjax.estimate(random_shift, ports=4, load=0.5, confidence=0.9999, tails=True)
    assert result.scheduler == "random_shift"
    assert result.ci_low < (1 - 1 / 4) / (1 / 4 - 1 / 8) < result.ci_high
    found = qpsjax.capacity(random_shift, ports=4, pattern="diagonal", bracket=0.05, replicas=8)
    assert found.stable_low <= (1 / 4) / (2 / 3) <= found.stable_high


def test_a_step_may_ask_for_the_arrivals():
    def step(state, key, queues, arrivals):
        return state, jnp.where(arrivals.counts.diagonal() > 0, jnp.arange(len(queues)), -1)

    pair = qpsjax.Scheduler(lambda ports: None, step)
    result = qpsjax.estimate(pair, pattern=np.eye(2), load=0.5, slots=100, replicas=2)
    assert result.mean_delay == 0 and result.throughput > 0.3


def test_a_built_in_object_is_its_name():
    settings = {"ports": 9, "slots": 64, "replicas": 4, "load": 0.1}
    by_object = qpsjax.estimate(qpsjax.scheduler("qps-3:sampler=auto"), **settings)
    assert numbers(by_object) == numbers(qpsjax.estimate("qps-3", **settings))


def test_stored_results_are_not_passed_off_for_edited_code(tmp_path):
    def shifted(by):
        return {"mine": lambda key, queues: (jnp.arange(3) + by) % 3}

    settings = {"pattern": np.eye(3), "load": 0.1, "slots": 16, "replicas": 2, "out": tmp_path}
    assert qpsjax.sweep(shifted(0), **settings) == qpsjax.sweep(shifted(0), **settings)
    with pytest.raises(qpsjax.InputError, match="different scheduler mine"):
        qpsjax.sweep(shifted(1), **settings)


def printing(key, queues):
    jax.debug.print("", ordered=False)
    return random_shift(key, queues)


def shifted_by(amount):
    return lambda key, queues: (jnp.arange(len(queues)) + amount(key, queues)) % len(queues)


@pytest.mark.parametrize(
    ("scheduler", "words"),
    [
        (users.float_sums, "a running sum of floats"),
        slow(shifted_by(lambda key, q: (q @ q)[0, 0]), "a matrix product"),
        slow(shifted_by(lambda key, q: q.astype(jnp.bfloat16).argmax()), "type bfloat16"),
        slow(printing, "a call back to Python"),
        slow(EXAMPLES["qps3"]._replace(reserve=None), "give it blocks.reserve"),
        slow(users.sorted_greedy, ""),
    ],
)
def test_the_check_says_what_slows_a_scheduler_down(scheduler, words, caplog):
    assert qpsjax.check_scheduler(scheduler, ports=3) is None
    assert words in caplog.text and bool(words) == bool(caplog.text)


def test_so_does_a_run(cli):
    session._say_once.cache_clear()
    flags = ["--ports=3", "--load=0.1", "--slots=20", "--replicas=2"]
    _, _, said = cli(
        "run", "--scheduler=benchmarks.users:float_sums,benchmarks.users:running_sums", *flags
    )
    assert said.count("could run faster") == 1 and "float_sums could run faster" in said
