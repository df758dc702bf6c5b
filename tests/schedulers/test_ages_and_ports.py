import collections
import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import qpsjax
from qpsjax import blocks
from qpsjax.schedulers.catalog import canonical_name
from tests.helpers import assert_distributed, many_matches, numbers, slow, trace, traced_run


def plain_ages(arrivals, outputs):
    """Before each slot's sending."""
    waiting = collections.defaultdict(collections.deque)
    for slot, (counts, sent) in enumerate(zip(arrivals, outputs, strict=True)):
        for i, j in np.argwhere(counts):
            waiting[i, j].extend([slot] * counts[i, j])
        ages = np.full(counts.shape, -1)
        for (i, j), stamps in waiting.items():
            ages[i, j] = slot - stamps[0] if stamps else -1
        yield ages
        for i in np.flatnonzero(sent >= 0):
            waiting[i, sent[i]].popleft()


def at_ports(queues, ages):
    return (queues > 0) * (queues.sum(axis=1, keepdims=True) + queues.sum(axis=0))


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("ocf", lambda queues, ages: ages + 1),
        ("lpf", at_ports),
        ("mwm:power=0.5", lambda queues, ages: np.sqrt(queues)),
        slow("mwm:power=40", lambda queues, ages: queues**40.0),
    ],
)
def test_each_matching_is_the_heaviest(name, weights):
    run = {k: v[0] for k, v in traced_run(name, 6).items() if v is not None}
    every_age = plain_ages(run["arrivals"], run["outputs"])
    for queues, outputs, ages in zip(run["queues"], run["outputs"], every_age, strict=True):
        matrix, inputs = weights(queues, ages), np.flatnonzero(outputs >= 0)
        best = matrix[linear_sum_assignment(matrix, maximize=True)].sum()
        assert matrix[inputs, outputs[inputs]].sum() == pytest.approx(best, rel=1e-5)


def test_lpf_does_not_overflow():
    queues = np.zeros((16, 16), int)
    queues[:, 0], queues[0, 1], queues[1, 1] = 2**29, 2**28, 2**29
    outputs = qpsjax.match("lpf", jax.random.key(0), queues).tolist()
    assert outputs == [0, 1] + [-1] * 14 or outputs == [1, 0] + [-1] * 14


def test_a_step_sees_the_age_of_each_head_packet():
    def keeps_them(seen, key, queues, ages):
        return ages, jax.random.permutation(key, len(queues))

    pair = qpsjax.Scheduler(lambda ports: jnp.zeros((ports, ports), int), keeps_them)
    switch = qpsjax.pure.switch(pair, ports=3, load=0.7, arrivals="independent", capacity=200)

    def one_slot(state, _):
        state, slot = switch.step(switch.rates, state)
        return state, (slot.arrivals.counts, slot.outputs, state.scheduler)

    start = switch.init(switch.rates, jax.random.key(0))
    arrivals, outputs, seen = jax.device_get(jax.lax.scan(one_slot, start, length=200)[1])
    np.testing.assert_array_equal(seen, list(plain_ages(arrivals, outputs)))
    assert seen.max() > 10


def oldest(key, queues, ages):
    return blocks.request_grant_accept(blocks.by_weight(key, ages + 1)).outputs


def with_arrivals(state, key, queues, arrivals, ages):
    return state, oldest(key, queues + 0 * arrivals.counts, ages)


def arrivals_last(state, key, queues, ages, arrivals):
    return with_arrivals(state, key, queues, arrivals, ages)


@pytest.mark.parametrize(
    "scheduler",
    [
        oldest,
        lambda key, queues, *, ages=None: oldest(key, queues, ages),
        (lambda ports: 0, with_arrivals),
        (lambda ports: 0, arrivals_last),
        tuple(qpsjax.scheduler("iocf")[:2]),
        qpsjax.Parametric(lambda _: oldest, 1.0),
    ],
)
def test_every_way_to_ask_for_ages_gives_iocf(scheduler):
    queues, key = [[0, 3, 1], [1, 0, 0], [2, 2, 0]], jax.random.key(1)
    wanted = qpsjax.match("pim", key, queues)  # packets that have just come are equally old
    assert qpsjax.match(scheduler, key, queues).tolist() == wanted.tolist()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_users_ages_give_the_builtins_numbers(tmp_path):
    qpsjax.check_scheduler(oldest, ports=3)
    point = {"ports": 6, "load": 0.99, "slots": 6000, "replicas": 64, "speedup": 1.25}
    own, builtin = qpsjax.sweep([oldest, "iocf"], **point, out=tmp_path)
    assert numbers(own) == numbers(builtin) | {"scheduler": "oldest"}


@pytest.mark.parametrize(
    "scheduler",
    [
        "ilqf",
        (lambda ports: 0, lambda ages, key, queues: (ages + 1, jnp.arange(len(queues)))),
        functools.partial(oldest, ages=jnp.ones((3, 3), int)),
    ],
)
def test_times_are_kept_only_for_those_who_ask(scheduler):
    switch = qpsjax.pure.switch(scheduler, ports=3, load=0.5)
    assert switch.init(switch.rates, jax.random.key(0)).fifo is None
    with pytest.raises(qpsjax.InputError, match="capacity: oldest needs"):
        qpsjax.pure.switch(oldest, ports=3, load=0.5)


@pytest.mark.parametrize("draws", [1, 2, 6])
def test_best_of_has_the_law_of_a_maximum(draws):
    queues = np.array([[1, 2, 4], [8, 16, 0], [64, 128, 256]])
    by_weight = sorted(itertools.permutations(range(3)), key=lambda p: queues[range(3), p].sum())
    found = collections.Counter(map(tuple, many_matches(f"best-of-{draws}", queues, 6000)))
    chances = np.diff((np.arange(7) / 6) ** draws)
    counts = [found[one] for one in by_weight]
    assert sum(counts) == 6000
    assert_distributed([sum(counts[:2]), *counts[2:]], [sum(chances[:2]), *chances[2:]])


def test_the_heaviest_of_several_matchings():
    offers = jnp.array([[0, 1, 2], [1, 2, 0], [2, -1, 1]])
    huge = np.full((3, 3), 2**31 - 2, np.int32)
    huge[1, 2] += 1
    assert blocks.heaviest_of(offers, huge).tolist() == [1, 2, 0]
    assert blocks.heaviest_of(offers, np.ones((3, 3))).tolist() == [0, 1, 2]
    assert blocks.heaviest_of(offers, [[0, 0, 0.3], [0, -5, 0.2], [0, 0, 0]]).tolist() == [2, -1, 1]


def test_the_rotor_sends_only_where_there_is_a_packet():
    run = trace(qpsjax.pure.switch("rotor", ports=3, load=0.3), 30, replicas=1)
    for turn, (queues, outputs) in enumerate(zip(run["queues"][0], run["outputs"][0], strict=True)):
        offered = (np.arange(3) + turn) % 3
        assert outputs.tolist() == np.where(queues[range(3), offered] > 0, offered, -1).tolist()


def test_a_power_has_one_spelling_and_is_positive():
    assert canonical_name("MWM:power=.50") == "mwm:power=0.5"
    assert canonical_name("mwm:power=1.0") == "mwm"
    for bad in ("mwm:power=0", "mwm:power=-1", "mwm:power=nan", "mwm:power=", "best-of-0"):
        with pytest.raises(qpsjax.InputError, match="scheduler: "):
            canonical_name(bad)
