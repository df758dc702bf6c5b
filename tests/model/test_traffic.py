import functools
from fractions import Fraction

import jax
import numpy as np
import pytest

import qpsjax
from qpsjax.model.alias import alias_table
from qpsjax.model.arrivals import arrival_model
from qpsjax.model.chain import make_chain
from qpsjax.model.patterns import PATTERNS, named_pattern, scaled_pattern
from qpsjax.model.traffic import Traffic
from tests import plain
from tests.helpers import assert_mean, jit, slow, trace

SKEWED = scaled_pattern([[4, 1, 0], [0, 0, 0], [2, 0, 1]])
CHAIN = ([[0.9, 0.1, 0], [0.2, 0.5, 0.3], [0.5, 0, 0.5]], [0, 1, 3])
MODELS = {
    "bernoulli": {},
    "independent": {},
    "onoff": {"burst": 4},
    "onoff_spread": {"burst": 4},
    "markov": {"burst": 4},
}
EVERY_MODEL = [{"arrivals": name, **more} for name, more in MODELS.items()]
EVERY_MODEL.append({"arrivals": "markov", "chain": CHAIN})


def models_for(scheduler):
    """The arrival models that it can run with: a chain's packets have no order for `fifo`."""
    return [model for model in EVERY_MODEL if scheduler != "fifo" or "chain" not in model]


@pytest.mark.parametrize("ports", [2, 3, 64, 1024])
def test_patterns_are_the_papers(ports):
    first = {
        "uniform": [1 / ports] * ports,
        "quasi_diagonal": [0.5] + [0.5 / (ports - 1)] * (ports - 1),
        "log_diagonal": [float(Fraction(2 ** (ports - 1 - k), 2**ports - 1)) for k in range(ports)],
        "diagonal": [2 / 3, 1 / 3] + [0] * (ports - 2),
    }
    for name in PATTERNS:
        expected = [np.roll(first[name], shift) for shift in range(ports)]
        np.testing.assert_allclose(named_pattern(name, ports), expected, rtol=1e-12, atol=1e-300)


def test_a_matrix_is_scaled_by_its_busiest_port():
    np.testing.assert_allclose(SKEWED, np.array([[4, 1, 0], [0, 0, 0], [2, 0, 1]]) / 6)
    assert qpsjax.load_factor([[0.1, 0.2], [0.5, 0]]) == pytest.approx(0.6)


@pytest.mark.parametrize("ports", [2, 7, 300])
def test_alias_tables_hold_their_distribution(ports):
    rows = np.random.default_rng(ports).random((ports, ports)) ** 8
    rows[:, 1::3] = 0
    rows /= rows.sum(axis=1, keepdims=True)
    table = alias_table(rows)
    found = (table >> 10) / 2**22
    np.add.at(found, (np.arange(ports)[:, None], table & 1023), 1 - found)
    np.testing.assert_allclose(found / ports, rows, atol=2**-22)
    assert not found[rows == 0].any()


def packets(traffic, slots=1000, replicas=2000):
    """(replicas, slots, N, N) arrivals."""
    model = arrival_model(traffic)
    table = jax.tree.map(jax.numpy.asarray, model.tabulate(traffic))

    def run(key):
        def one_slot(state, key):
            state, arrivals, *_ = model.step(table, state, key, 0)
            return state, arrivals.counts.astype("int8")

        keys = jax.random.split(key, slots + 1)
        return jax.lax.scan(one_slot, model.init(table, keys[0]), keys[1:])[1]

    return np.asarray(jit(jax.vmap(run))(jax.random.split(jax.random.key(5), replicas)))


def assert_rates_and_covariance(traffic, covariance):
    """`covariance(lag)` is that of a VOQ's arrivals with themselves."""
    counts = packets(traffic)
    assert_mean(counts.mean(axis=1), traffic.rates)
    assert_mean(counts[:, 0], traffic.rates)  # steady from the first slot
    for lag in (1, 2, 7):
        products = (counts[:, lag:] * counts[:, :-lag]).mean(axis=1)
        assert_mean(products, traffic.rates**2 + covariance(lag))
    return counts


def assert_run_length(on, expected):
    """Of the runs of True along axis 1: each such slot ends its run with chance 1 / expected."""
    ends = (on[:, :-1] & ~on[:, 1:]).sum(axis=1)
    assert_mean(ends - on[:, :-1].sum(axis=1) / expected, 0)


@pytest.mark.parametrize(("model", "most"), [("bernoulli", 1), ("independent", 2)])
def test_memoryless_models(model, most):
    counts = assert_rates_and_covariance(Traffic(model, SKEWED, 0.9), lambda lag: 0)
    assert counts.sum(axis=3).max() == most


@pytest.mark.parametrize("burst", [1, 16, 1024])
@pytest.mark.parametrize("model", ["onoff", "onoff_spread"])
def test_onoff_models(model, burst):
    traffic = Traffic(model, SKEWED, 0.9, burst)
    rate = traffic.rates.sum(axis=1, keepdims=True)
    share = traffic.rates / np.maximum(rate, 1e-300)
    # From the phases' geometric lengths: OFF has mean burst * (1 - rate) / rate.
    p, q = 1 / (1 + burst), rate / (rate + burst * (1 - rate))
    stop = p * (1 - q) / (1 - p * q)

    def covariance(lag):
        spread = share**2 * rate * (1 - rate) * (1 - stop / (1 - rate)) ** lag
        return spread + (model == "onoff") * rate * share * (1 - share) * (1 - p) ** lag

    counts = assert_rates_and_covariance(traffic, covariance)
    assert_run_length(counts[:, :, 0].any(axis=-1), 1 / stop[0, 0])
    if model == "onoff":  # a run at one VOQ goes on if the very next burst draws it again
        goes_on = 1 - p + (p - stop[0, 0]) * share[0, 0]
        assert_run_length(counts[:, :, 0, 0] > 0, 1 / (1 - goes_on))


@pytest.mark.parametrize("model", ["independent", "markov"])
def test_the_voqs_of_an_input_are_independent(model):
    """Also where a coin is certain, and where more VOQs could be on than the model lists."""
    burst = 1 if model == "markov" else None
    traffic = Traffic(model, named_pattern("quasi_diagonal", 20), 1.0, burst)
    counts = packets(traffic, slots=200, replicas=500)
    assert counts.max() == 1
    exact = functools.reduce(np.convolve, ([1 - rate, rate] for rate in traffic.rates[0]))
    per_input = counts.sum(axis=3).reshape(500, -1)
    assert_mean((per_input[..., None] == np.arange(5)).mean(axis=1), exact[:5])
    if model == "independent":
        assert (packets(Traffic(model, np.eye(3), 1.0), 200, 50) == np.eye(3)).all()


def test_the_two_state_chain():
    traffic = Traffic("markov", SKEWED, 0.9, 8)
    rates = traffic.rates
    counts = assert_rates_and_covariance(
        traffic, lambda lag: rates * (1 - rates) * (1 - 1 / (8 * (1 - rates))) ** lag
    )
    assert_run_length(counts[:, :, 0, 0] > 0, 8)


def test_a_users_chain():
    transition, brings = map(np.array, CHAIN)
    steady = np.linalg.matrix_power(transition, 500)[0]
    traffic, mean = Traffic("markov", SKEWED, 0.6, chain=make_chain(*CHAIN)), steady @ brings

    def covariance(lag):
        whole = (steady * brings) @ np.linalg.matrix_power(transition, lag) @ brings - mean**2
        return (traffic.rates / mean) ** 2 * whole

    assert assert_rates_and_covariance(traffic, covariance).max() == 3


@pytest.mark.parametrize(
    ("chain", "cause"),
    [
        (([[0, 1], [1, 0]], [0, 1]), "period 2"),
        (([[1, 0], [0.5, 0.5]], [0, 1]), "not irreducible"),
        (([[0.5, 0.4], [0.5, 0.5]], [0, 1]), "row 1 sums"),
        (([[0.5, 0.5], [0.5, 0.5]], [0, 1.5]), "whole number"),
        (([[0.99, 0.01], [0.5, 0.5]], [0, 1]), "at most"),
    ],
)
def test_bad_chains_are_refused(chain, cause):
    with pytest.raises(qpsjax.InputError, match=cause):
        qpsjax.estimate(arrivals="markov", chain=chain, ports=2, load=0.5)


@pytest.mark.parametrize(
    ("name", "arrivals", "settings"),
    [
        ("qps-3", "onoff", {"burst": 8}),
        slow("islip", "markov", {"chain": CHAIN}),
        slow("serena", "independent", {}),
        ("qps-3", "markov", {"burst": 4}),
    ],
)
def test_packet_delays_are_those_of_plain_fifos(name, arrivals, settings):
    switch = qpsjax.pure.switch(
        name, ports=5, load=0.85, arrivals=arrivals, tails=True, capacity=400, **settings
    )
    run = trace(switch, 900)
    assert run["fits"].all() and run["delays"].max() > 20
    expected = plain.fifo_delays(run["arrivals"][1], run["outputs"][1])
    np.testing.assert_array_equal(run["delays"][1], expected)


@pytest.mark.parametrize(
    ("arrivals", "ports"),
    [
        ("bernoulli", 6),
        *(slow(model, 6) for model in MODELS if model != "bernoulli"),
        slow("bernoulli", 3),
        slow("bernoulli", 32),
        slow("onoff", 16),
        slow("independent", 16),
    ],
)
def test_qps1_keeps_within_its_bounds(arrivals, ports):
    for pattern in ("uniform", "diagonal"):
        traffic = {"arrivals": arrivals, "ports": ports, "pattern": pattern, "load": 0.4}
        traffic |= MODELS[arrivals]
        result, bound = qpsjax.estimate("qps-1", **traffic), qpsjax.bound(**traffic)
        assert (bound.delay_floor or 0) < result.ci_low < result.ci_high < bound.delay_bound
