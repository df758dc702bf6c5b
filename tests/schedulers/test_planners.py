import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

import qpsjax
from qpsjax import blocks
from qpsjax.model.packets import Arrivals
from tests.helpers import jit, slow, trace, weight
from validation import plain_drain

PORTS, KEY = 6, jax.random.key(0)


@functools.cache
def matrices():
    """From empty to full, with short lengths that tie and long ones that overflow a product."""
    random = np.random.default_rng(0)
    shape = (200, PORTS, PORTS)
    longest = random.choice([2, 5, 100, 10**4, 2**21 // PORTS], (shape[0], 1, 1))
    is_used = random.random(shape) < np.linspace(0, 1, shape[0])[:, None, None]
    return (random.integers(0, longest, shape) * is_used).astype(np.int32)


def plain_stuffed(queues):
    matrix, largest = queues.astype(int), max(queues.sum(axis=0).max(), queues.sum(axis=1).max())
    for i, j in [*np.argwhere(queues > 0), *np.argwhere(queues == 0)]:
        matrix[i, j] += largest - max(matrix[i].sum(), matrix[:, j].sum())
    return matrix


def has_a_perfect_matching(allowed):
    return maximum_bipartite_matching(csr_array(allowed)).min() >= 0


def test_stuffing_equals_a_plain_loop():
    near_the_limit = np.diag([2**31 - 1, *[0] * (PORTS - 1)])[None].astype(np.int32)
    given = np.concatenate([matrices(), near_the_limit])
    for queues, found in zip(given, jit(jax.vmap(blocks.stuffed))(given), strict=True):
        np.testing.assert_array_equal(found, plain_stuffed(queues))
    with pytest.raises(qpsjax.InputError, match="whole numbers"):
        blocks.stuffed(np.ones((2, 2)))


def test_a_perfect_matching_is_found_exactly_if_there_is_one():
    found = np.asarray(jit(jax.vmap(functools.partial(blocks.perfect_matching, KEY)))(matrices()))
    for weights, outputs in zip(matrices(), found, strict=True):
        if has_a_perfect_matching(weights > 0):
            assert sorted(outputs) == list(range(PORTS)) and weights[range(PORTS), outputs].all()
        else:
            assert (outputs == -1).all()
    assert 20 < (found[:, 0] >= 0).sum() < 180


def first_holds(name, **more):
    pair = qpsjax.scheduler(name)

    def first(queues, more):
        return pair.step(pair.init(PORTS), KEY, queues, Arrivals(matrix=queues), **more)[1]

    return jax.device_get(jit(jax.vmap(first))(matrices(), more))


def test_eclipse_chooses_as_a_search_of_every_length_does():
    delays = np.resize([0, 1, 3, 20, 1000, 2**20, 7], len(matrices())).astype(np.int32)
    holds = first_holds("eclipse", reconfiguration=delays)
    for queues, delay, outputs, slots in zip(matrices(), delays, *holds, strict=True):
        best, best_slots = plain_drain.eclipse(queues, int(delay))
        capped = np.minimum(queues, slots)
        assert (slots, weight(capped, outputs)) == (best_slots, weight(capped, best))
        assert queues[outputs >= 0, outputs[outputs >= 0]].all()


@pytest.mark.slow
def test_solstice_starts_at_the_highest_threshold_that_has_a_perfect_matching():
    for queues, outputs, slots in zip(matrices(), *first_holds("solstice"), strict=True):
        if queues.any():
            plan, threshold = plain_stuffed(queues), 2 ** (int(slots).bit_length() - 1)
            assert slots == plan[range(PORTS), outputs].min()
            assert not has_a_perfect_matching(plan >= 2 * threshold)


def holding_for(slots):
    return lambda key, queues: qpsjax.Hold(jnp.arange(len(queues)), slots)


def rotating(turn, key, queues, reconfiguration):
    outputs = (jnp.arange(len(queues)) + turn) % len(queues)
    return turn + 1, qpsjax.Hold(outputs, 2 * reconfiguration)


@pytest.mark.parametrize(("delay", "hold"), [(3, "frame:slots=6"), slow(0, "frame:slots=1")])
def test_a_hold_that_reads_the_delay_equals_that_frame(delay, hold):
    point = {"ports": 4, "load": 0.4, "reconfiguration": delay}
    own = trace(qpsjax.pure.switch((lambda ports: 0, rotating), **point), 200)
    framed = trace(qpsjax.pure.switch("rotor", **point, hold=hold), 200)
    np.testing.assert_array_equal(own["outputs"], framed["outputs"])
    assert (own["outputs"] >= 0).sum() > 200


@pytest.mark.slow
def test_a_long_hold_of_a_scheduler_without_a_state_is_not_taken_for_instability():
    def longest(key, queues):
        return qpsjax.Hold(qpsjax.max_weight_matching(key, queues), 3000)

    assert qpsjax.estimate(longest, ports=3, load=0.5, rtol=0.1).status == "converged"


@pytest.mark.parametrize(
    ("scheduler", "more", "words"),
    [
        ("eclipse", {"hold": "gated"}, "hold: has no meaning for eclipse"),
        ("bvn", {"speedup": 2}, "speedup: has no meaning for bvn"),
        (holding_for(2), {"hold": "frame:slots=1"}, "hold: has no meaning"),
        (holding_for(2.0), {}, "must be one whole number"),
        (holding_for(np.ones(3, int)), {}, "must be one whole number"),
        (holding_for(None), {}, "the slots of its Hold"),
        (holding_for(-1), {}, "a Hold of negative slots"),
    ],
)
def test_refusals(scheduler, more, words):
    with pytest.raises(qpsjax.InputError, match=words):
        qpsjax.estimate(scheduler, ports=3, load=0.5, slots=10, replicas=2, **more)


@pytest.mark.slow
def test_the_check_shows_a_negative_hold():
    def shrinking(key, queues):
        return qpsjax.Hold(jnp.arange(len(queues)), 3 - queues.max())

    with pytest.raises(qpsjax.InputError, match="negative slots for the queues"):
        qpsjax.check_scheduler(shrinking, ports=2)
