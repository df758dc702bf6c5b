"""qpsjax as a guest in someone else's program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from qpsjax.model.packets import Arrivals
from qpsjax.schedulers.catalog import SAMPLE
from tests.model.test_traffic import EVERY_MODEL
from tests.storage.test_resuming import SETTINGS


@pytest.fixture
def strict():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


@pytest.mark.parametrize(("turn", "name"), list(enumerate(SAMPLE)))
def test_the_pure_functions_trace_under_strict_promotion(turn, name, strict):
    model, pair = EVERY_MODEL[turn % len(EVERY_MODEL)], qpsjax.scheduler(name)
    switch = qpsjax.pure.switch(name, ports=5, load=0.3, tails=True, capacity=9, **model)

    def everything(key, queues):
        slot = switch.step(switch.rates, switch.init(switch.rates, key))[1]
        stepped = pair.step(pair.init(5), key, queues, Arrivals(matrix=queues))[1]
        return slot.arrivals.counts[0], slot.outputs, stepped

    keys, queues = jax.random.split(jax.random.key(0), 3), np.ones((3, 5, 5), np.int32)
    assert {one.shape for one in jax.eval_shape(jax.vmap(everything), keys, queues)} == {(3, 5)}


def test_the_batch_functions_run_under_strict_promotion(strict):
    def diagonal(key, queues):
        return jnp.arange(len(queues))

    qpsjax.check_scheduler(diagonal, ports=2)
    assert qpsjax.check_departure_inequality(diagonal, np.eye(2), samples=10).holds
    assert qpsjax.estimate(diagonal, pattern=np.eye(2), load=0.5, atol=0.1).mean_delay == 0


def test_a_call_can_show_progress_and_a_result_is_one_line(capsys):
    result = qpsjax.estimate(**SETTINGS, load=0.5)
    assert not capsys.readouterr().err
    qpsjax.estimate(**SETTINGS, load=0.5, progress=True)
    assert "0/1" in capsys.readouterr().err
    line = repr(result)
    assert len(line) < 120 and "\n" not in line and f"{result.mean_delay:.5g} ±" in line
