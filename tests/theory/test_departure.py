"""The check of Lemma 1, on schedulers whose left side is known exactly."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from qpsjax.errors import InputError
from qpsjax.theory.departure import departure_check

QUEUES = np.array([[4, 1, 2], [4, 3, 0], [1, 7, 2]])


def qps_1(key, queues):
    return qpsjax.match(qpsjax.scheduler("qps-1"), key, queues)


def identity(key, queues):
    return jnp.arange(len(queues))


def random_permutation(key, queues):
    return jax.random.permutation(key, len(queues))


def left_side(queues, pairs):
    """The sum of q_ij D†_ij, term by term."""
    served = [(i, j) for i, j in pairs if queues[i, j] > 0]
    return sum(
        int(length) * sum(i == row or j == column for i, j in served)
        for (row, column), length in np.ndenumerate(queues)
    )


def qps_1_distribution(queues):
    """Each outcome's probability and left side, over all proposals and tie-breaks."""
    outcomes = []
    for proposals in itertools.product(*(np.flatnonzero(row) for row in queues)):
        chance = np.prod([queues[i, j] / queues[i].sum() for i, j in enumerate(proposals)])
        longest = []
        for output in set(proposals):
            rivals = [(i, j) for i, j in enumerate(proposals) if j == output]
            most = max(queues[pair] for pair in rivals)
            longest.append([pair for pair in rivals if queues[pair] == most])
        matchings = list(itertools.product(*longest))
        outcomes += [(chance / len(matchings), left_side(queues, pairs)) for pairs in matchings]
    return np.array(outcomes).T


def assert_estimates(check, chances, values):
    mean = chances @ values
    variance = chances @ (values - mean) ** 2
    fourth_moment = chances @ (values - mean) ** 4
    assert check.left_side == pytest.approx(mean, abs=4 * np.sqrt(variance / check.samples))
    assert check.standard_error**2 * check.samples == pytest.approx(
        variance, abs=4 * np.sqrt((fourth_moment - variance**2) / check.samples)
    )


def test_qps_1_matches_exact_enumeration():
    check = departure_check(qps_1, QUEUES, samples=20_000)
    assert_estimates(check, *qps_1_distribution(QUEUES))
    assert (check.holds, check.right_side, check.samples) == (True, 24, 20_000)


@pytest.mark.parametrize(("ports", "density"), [(2, 1.0), (5, 0.5), (16, 0.15)])
def test_qps_1_passes_on_random_queues(ports, density):
    rng = np.random.default_rng(ports)
    queues = rng.geometric(0.05, (ports, ports)) * (rng.random((ports, ports)) < density)
    assert departure_check(qps_1, queues, samples=2000).holds


@pytest.mark.parametrize("length", [1, 100_000])
def test_qps_1_passes_where_it_only_reaches_equality(length):
    # With long queues the one outcome that has a surplus is too rare to be sampled.
    queues = np.array([[length, 1], [2 * length, 0]])
    chances, values = qps_1_distribution(queues)
    assert chances @ values == pytest.approx(queues.sum(), rel=1e-12)
    assert values.min() < queues.sum()
    assert departure_check(qps_1, queues, samples=2000).holds


def test_random_permutations_match_exact_enumeration():
    values = np.array([left_side(QUEUES, enumerate(p)) for p in itertools.permutations(range(3))])
    assert_estimates(departure_check(random_permutation, QUEUES), np.full(6, 1 / 6), values)


def test_serving_the_shortest_queue_alone_fails():
    def shortest_alone(key, queues):
        row, column = jnp.divmod(jnp.argmin(jnp.where(queues > 0, queues, 99)), 3)
        return jnp.full(3, -1).at[row].set(column)

    check = departure_check(shortest_alone, QUEUES, samples=100)
    assert (check.holds, check.left_side, check.standard_error) == (False, 17, 0)


def test_idling_in_one_slot_of_a_hundred_fails():
    def sometimes_idle(key, queues):
        return jnp.where(jax.random.bernoulli(key, 0.01), -1, identity(key, queues))

    assert not departure_check(sometimes_idle, np.eye(3)).holds


def test_a_matched_empty_voq_is_no_departure():
    check = departure_check(identity, 1 - np.eye(3), samples=100)
    assert (check.holds, check.left_side, check.right_side) == (False, 0, 6)


@pytest.mark.parametrize("length", [0, 1, 2**29])
def test_exact_equality_passes_at_any_length(length):
    check = departure_check(identity, length * np.eye(4), samples=1000)
    assert check.holds
    assert check.left_side == check.right_side == 4 * length


def test_batches_draw_fresh_keys_and_stop_at_the_sample_count():
    def first_input_by_coin(key, queues):
        return jnp.full(len(queues), -1).at[0].set(jax.random.randint(key, (), -1, 1))

    def run(ports, seed):
        queues = np.zeros((ports, ports))
        queues[0, 0] = 1
        return departure_check(first_input_by_coin, queues, samples=1001, seed=seed)

    one_batch = run(2, seed=0)
    assert run(256, seed=0) == one_batch
    assert run(2, seed=1) != one_batch


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ([1, -1, 1], "inputs 0 and 2 both got output 1"),
        ([0, 1, 3], "input 2 got output 3"),
        ([0, 1, -2], "input 2 got output -2"),
        ([0, 1], r"wrong shape \(2,\)"),
        ([0.0, 1.0, 2.0], "wrong type float"),
    ],
)
def test_an_invalid_matching_is_refused(outputs, message):
    with pytest.raises(InputError, match=message):
        departure_check(lambda key, queues: jnp.array(outputs), QUEUES, samples=10)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("queues", [[1, 2, 3], [4, 5, 6]]),
        ("queues", [[1]]),
        ("queues", [[1, 2], [3]]),
        ("queues", [[1, -1], [0, 0]]),
        ("queues", [[1, 0.5], [0, 0]]),
        ("queues", [[1, np.nan], [0, 0]]),
        ("queues", [[1, 2**31], [0, 0]]),
        ("samples", 1),
        ("samples", 2.5),
        ("seed", -1),
        ("confidence", 1.0),
    ],
)
def test_bad_settings_are_refused_by_name(name, value):
    check = functools.partial(departure_check, identity, queues=QUEUES)
    with pytest.raises(InputError, match=f"^{name}: "):
        check(**{name: value})
