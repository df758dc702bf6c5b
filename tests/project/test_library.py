"""qpsjax as a guest in someone else's program."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.sharding import AxisType, PartitionSpec

import qpsjax
from qpsjax.model.packets import Arrivals
from qpsjax.model.scheduler import outputs_of
from qpsjax.model.views import afresh
from qpsjax.schedulers.catalog import SAMPLE, family_of
from tests.helpers import IN_MESSAGES, numbers, slow
from tests.model.test_traffic import EVERY_MODEL, models_for
from tests.storage.test_resuming import SETTINGS


@pytest.fixture
def strict():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


def model_for(turn, name):
    """The arrival models in turn, and those that the schedulers named here were made for."""
    trace = pd.DataFrame({"time": [0, 0, 2], "src": [0, 0, 2], "dst": [1, 2, 1]})
    own = {
        "srpt": IN_MESSAGES,
        "ocf": IN_MESSAGES | {"reconfiguration": 1, "hold": "adaptive"},
        "iocf": {"arrivals": "trace", "pattern": trace, "ports": None},
        "rotor": {"reconfiguration": 1, "hold": "variable"},
    }
    models = models_for(name)
    return own.get(name, models[turn % len(models)])


@pytest.mark.parametrize(
    ("turn", "name"), [case if case[0] < 8 else slow(*case) for case in enumerate(SAMPLE)]
)
def test_the_pure_functions_trace_under_strict_promotion(turn, name, strict):
    pair, point = qpsjax.scheduler(name), {"ports": 3, "load": 0.3} | model_for(turn, name)
    switch = qpsjax.pure.switch(name, **point, tails=True, capacity=9)

    def everything(key, queues):
        slot = switch.step(switch.rates, switch.init(switch.rates, key))[1]
        seen = afresh(pair.step, queues)
        stepped = pair.step(pair.init(3), key, queues, Arrivals(matrix=queues), **seen)[1]
        return slot.arrivals.counts[0], slot.outputs, outputs_of(stepped)

    keys, queues = jax.random.split(jax.random.key(0), 4), np.ones((4, 3, 3), np.int32)
    assert {one.shape for one in jax.eval_shape(jax.vmap(everything), keys, queues)} == {(4, 3)}


@pytest.mark.slow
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


POOL = """
import multiprocessing, qpsjax
def delay(load):
    return qpsjax.estimate("islip", ports=2, load=load, slots=64, replicas=2).status
{before}
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(delay, [0.4]).get(timeout=100))
"""


@pytest.mark.parametrize(
    ("before", "said"),
    [("delay(0.3)", '"spawn"'), ("import jax; jax.devices()", '"spawn"'), ("import jax", "fixed")],
)
def test_a_forked_worker_runs_or_refuses_but_never_hangs(before, said):
    command = [sys.executable, "-W", "ignore", "-c", POOL.format(before=before)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert said in done.stdout + done.stderr


def longest(key, queues):
    return qpsjax.qps_rounds(key, queues, queues)


def everything():
    point, key = {"ports": 3, "load": 0.5}, jax.random.key(0)
    qpsjax.check_scheduler(longest, ports=2)
    tuned = qpsjax.tune(lambda _: longest, 0.0, **point, steps=1, pairs=1, slots=64, rtol=0.5)
    return [
        numbers(qpsjax.estimate(longest, **point, slots=64, replicas=2, tails=True)),
        numbers(qpsjax.estimate("mwm", **point, rtol=0.5)),
        tuned.history[0].delay,
        qpsjax.check_departure_inequality("qps-1", np.eye(2), samples=10).holds,
        [qpsjax.match(one, key, np.eye(3, dtype=int)).tolist() for one in ("islip", longest)],
    ]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", [slow(AxisType.Explicit), slow(AxisType.Auto)])
def test_the_users_mesh_changes_nothing(kind):
    mesh = jax.make_mesh((2,), ("mine",), (kind,))
    with jax.set_mesh(mesh):
        inside = everything()
        assert jax.sharding.get_abstract_mesh().axis_names == ("mine",)
    assert inside == everything()


@pytest.mark.slow
@pytest.mark.parametrize("matching", [qpsjax.max_weight_matching, longest])
def test_a_gradient_passes_by_a_matching(matching):
    def matched_weight(weights):
        outputs = matching(jax.random.key(0), weights)
        return jnp.where(outputs >= 0, weights[jnp.arange(3), outputs], 0).sum()

    for gradient in jax.grad(matched_weight), jax.jit(jax.grad(matched_weight)):
        np.testing.assert_array_equal(gradient(2.5 * jnp.eye(3)[::-1]), np.eye(3)[::-1])


def fading(mean, key, queues):
    return (mean := (mean + queues) / 2), qpsjax.max_weight_matching(key, mean)


SOME = dict.fromkeys([*SAMPLE[::2], "srpt", "ocf", "iocf", "rotor"])
OWN = [longest, (lambda ports: jnp.zeros((ports, ports)), fading)]


@pytest.mark.parametrize(
    ("turn", "name"),
    [case if case[0] < 2 else slow(*case) for case in enumerate([*OWN, *SOME])],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_switch_runs_under_shard_maps_defaults(turn, name):
    model, split = model_for(turn, name), PartitionSpec("mine")
    more = {"speedup": 1.5, "buffer": 9} if turn % 3 == 2 and model in EVERY_MODEL else {}
    more = {} if family_of(qpsjax.scheduler(name)).gives_hold else more
    point = {"ports": 3, "load": 0.3} | model | more
    switch = qpsjax.pure.switch(name, **point, tails=True, capacity=9)

    @jax.vmap
    def backlogs(key):
        def one_slot(state, _):
            return switch.step(switch.rates, state)[0], state.backlog

        return jax.lax.scan(one_slot, switch.init(switch.rates, key), length=9)[1]

    mesh, keys = (
        jax.make_mesh((2,), ("mine",), (AxisType.Auto,)),
        jax.random.split(jax.random.key(0), 4),
    )
    mapped = jax.shard_map(backlogs, mesh=mesh, in_specs=split, out_specs=split)
    np.testing.assert_array_equal(jax.jit(mapped)(keys), jax.jit(backlogs)(keys))
