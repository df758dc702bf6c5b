"""Schedulers, switches and environments can be sent to another process."""

import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest

import qpsjax
from tests.helpers import BUILTINS, IN_MESSAGES, slow, trace
from tests.storage import own

KEY = jax.random.key(0)
POINT = {"ports": 3, "load": 0.8}


def copied(value):
    return pickle.loads(pickle.dumps(value))


def assert_same_trees(first, second):
    jax.tree.map(np.testing.assert_array_equal, first, second)


@pytest.mark.parametrize("name", [*BUILTINS, "qps-2:accept=random"])
def test_a_built_in_scheduler_and_its_parts_come_back_as_themselves(name):
    scheduler = qpsjax.scheduler(name)
    assert copied(scheduler) is scheduler and copied(tuple(scheduler)) == scheduler


def test_a_scheduler_with_a_part_of_the_users_keeps_it():
    mixed = qpsjax.scheduler("islip")._replace(step=own.crediting.step)
    assert copied(mixed) == mixed != qpsjax.scheduler("islip")


@pytest.mark.parametrize("given", [own.wrapping, own.crediting])
def test_a_users_scheduler_comes_back(given):
    scheduler = qpsjax.scheduler(given)
    assert copied(scheduler) == scheduler


@pytest.mark.parametrize(
    "settings",
    [
        {"scheduler": "qps-3", "capacity": 63, "tails": True},
        slow({"scheduler": own.crediting, "buffer": 2, "speedup": 2}),
        slow({"scheduler": qpsjax.scheduler("srpt"), "capacity": 63, **IN_MESSAGES}),
        slow({"scheduler": "mwm", "reconfiguration": 2, "hold": "frame:slots=5"}),
        slow({"arrivals": "markov", "burst": 3}),
    ],
)
def test_a_switch_runs_the_same(settings):
    switch = qpsjax.pure.switch(**POINT | settings)
    assert_same_trees(trace(copied(switch), 40), trace(switch, 40))


def test_a_switch_keeps_other_rates_and_needs_no_file(saved):
    path = saved("1,0\n0,1\n")
    crossed = qpsjax.pure.switch("mwm", pattern=[[0, 1], [1, 0]], load=1)
    pickled = pickle.dumps(
        qpsjax.pure.switch("mwm", pattern=path, load=1)._replace(rates=crossed.rates)
    )
    path.unlink()
    rates, init, step = pickle.loads(pickled)
    assert step(rates, copied(init(rates, KEY)))[1].outputs.tolist() == [1, 0]


WORKER = """
import pickle, sys
env, state, scheduler = pickle.load(sys.stdin.buffer)
import qpsjax
assert scheduler is qpsjax.scheduler("qps-2") and env.action_spec.shape == (3,)
state, seen = env.step(state, qpsjax.match(scheduler, state.key, state.queues))
pickle.dump(seen, sys.stdout.buffer)
"""


@pytest.mark.slow
def test_another_process_goes_on_with_an_environment():
    env = qpsjax.pure.environment(**POINT, arrivals="onoff", burst=2, buffer=4)
    state, _ = env.reset(KEY)
    sent = pickle.dumps((env, state, qpsjax.scheduler("qps-2")))
    found = pickle.loads(subprocess.check_output([sys.executable, "-c", WORKER], input=sent))
    assert_same_trees(found, env.step(state, qpsjax.match("qps-2", state.key, state.queues))[1])
