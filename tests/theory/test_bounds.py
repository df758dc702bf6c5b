"""The closed forms against brute force: explicit joint chains, and an output-queued simulation."""

import functools
import itertools

import numpy as np
import pytest
from scipy import stats

from qpsjax.model.chain import make_chain
from qpsjax.model.patterns import PATTERNS, named_pattern, scaled_pattern
from qpsjax.model.traffic import Traffic
from qpsjax.theory.bounds import bounds

# Not doubly stochastic; the last input and the last output are idle.
LOPSIDED = scaled_pattern([[5, 1, 0], [2, 0, 0], [0, 0, 0]])
DENSE = scaled_pattern([[4, 1, 2], [3, 3, 0], [1, 5, 1]])
SMALL = scaled_pattern([[3, 1], [2, 0]])
STICKY_CHAIN = make_chain([[0.9, 0.1, 0], [0.1, 0.7, 0.2], [0.2, 0, 0.8]], [0, 1, 2])
CYCLING_CHAIN = make_chain([[0.1, 0.9, 0], [0, 0.1, 0.9], [0.9, 0, 0.1]], [0, 0, 2])
BURSTY_MODELS = ("onoff", "onoff_spread", "markov")
ARRIVAL_MODELS = ("bernoulli", "independent", *BURSTY_MODELS)


def make_traffic(arrivals, pattern, load):
    return Traffic(arrivals, pattern, load, burst=8.0 if arrivals in BURSTY_MODELS else None)


def neighbours(ports):
    """(N^2, N^2): whether two VOQs share an input or an output."""
    voqs = list(itertools.product(range(ports), repeat=2))
    return np.array([[a[0] == b[0] or a[1] == b[1] for b in voqs] for a in voqs], float)


def onoff_source(traffic, port):
    """One input's transition matrix, and the packets per VOQ in each of its states."""
    same_burst, restart, start = traffic.onoff_steps()
    outputs = np.flatnonzero(traffic.rates[port])
    shares = traffic.destinations[port, outputs]
    going_on = np.eye(len(outputs)) if traffic.arrivals == "onoff" else shares
    transition = np.zeros((len(outputs) + 1,) * 2)
    transition[0, 1:] = start[port] * shares
    transition[1:, 1:] = same_burst * going_on + restart[port] * shares
    transition[:, 0] = 1 - transition.sum(axis=1)
    packets = np.zeros((len(transition), traffic.ports**2))
    packets[1 + np.arange(len(outputs)), port * traffic.ports + outputs] = 1
    return transition, packets


def markov_source(traffic, voq):
    """One VOQ's chain; a thinned chain's state includes the number of packets kept."""
    rate = traffic.rates.flat[voq]
    if traffic.chain is None:
        stop = 1 / traffic.burst
        start = stop * rate / (1 - rate)
        transition, counts = np.array([[1 - start, start], [stop, 1 - stop]]), [0, 1]
    else:
        chain = traffic.chain
        pairs = [(state, kept) for state, n in enumerate(chain.packets) for kept in range(n + 1)]
        states, counts = np.array(pairs).T
        thinning = stats.binom.pmf(counts, chain.packets[states], rate / chain.rate)
        transition = chain.transition[np.ix_(states, states)] * thinning
    return transition, np.outer(counts, np.eye(traffic.ports**2)[voq])


def joint_chain(traffic):
    if traffic.arrivals == "markov":
        sources = [markov_source(traffic, voq) for voq in np.flatnonzero(traffic.rates)]
    else:
        sources = [onoff_source(traffic, port) for port in range(traffic.ports)]
    transitions, packets = zip(*sources, strict=True)
    joint_packets = np.array([sum(rows) for rows in itertools.product(*packets)])
    return functools.reduce(np.kron, transitions), joint_packets


def literal_theorem_4(traffic, horizon=400):
    """Part I, which part II must equal where it applies. Returns K_rho, xi and the bound."""
    transition, packets = joint_chain(traffic)
    stationary = np.linalg.matrix_power(transition, 4096)[0]
    rates = stationary @ packets
    np.testing.assert_allclose(rates, traffic.rates.ravel(), atol=1e-10)
    near = neighbours(traffic.ports)
    ahead = [packets]
    for _ in range(horizon + 1):
        ahead.append(transition @ ahead[-1])
    xi = {lag: (near @ ahead[lag + 1].max(axis=0)).max() for lag in range(1, horizon)}
    k_rho = 1 + max((lag for lag in xi if xi[lag] >= 1), default=0)
    moments = [stationary @ (packets * (later @ near)).sum(axis=1) for later in ahead[: k_rho + 1]]
    total = moments[0] + rates.sum() + 2 * sum(moments[1:])
    return k_rho, xi[k_rho], total / (2 * (1 - xi[k_rho]))


@pytest.mark.parametrize("ports", [2, 7, 1024])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_theorem_2_on_the_named_patterns(pattern, ports):
    result = bounds(Traffic("independent", named_pattern(pattern, ports), 0.4))
    assert (result.theorem, result.xi, result.k_rho, result.note) == ("2", None, None, "")
    assert result.load_factor == 0.4
    assert (result.delay_bound, result.paper_delay_bound, result.clean_delay_bound) == (2, 3, 4)
    assert result.backlog_bound == pytest.approx(3.0 * 0.4 * ports)


def drift_bound(outcomes, chances, load):
    """The proof of Theorem 2 on an explicit distribution of one slot's arrivals."""
    near = neighbours(3)
    rates = chances @ outcomes
    second_moment = chances @ (outcomes * (outcomes @ near)).sum(axis=1)
    return (second_moment - 2 * rates @ near @ rates + rates.sum()) / (2 * (1 - 2 * load))


@pytest.mark.parametrize("pattern", [LOPSIDED, DENSE])
def test_theorem_2_is_the_proofs_value_for_independent_arrivals(pattern):
    traffic = Traffic("independent", pattern, 0.3)
    rates = traffic.rates.ravel()
    outcomes = np.array(list(itertools.product([0, 1], repeat=9)))
    chances = np.where(outcomes, rates, 1 - rates).prod(axis=1)
    result = bounds(traffic)
    assert result.backlog_bound == pytest.approx(drift_bound(outcomes, chances, 0.3))
    assert result.delay_floor < result.delay_bound < result.clean_delay_bound


@pytest.mark.parametrize("pattern", [LOPSIDED, DENSE])
def test_theorem_2_is_above_the_proofs_value_for_bernoulli_arrivals(pattern):
    traffic = Traffic("bernoulli", pattern, 0.3)
    rates = traffic.rates
    choices = np.array(list(itertools.product(range(4), repeat=3)))  # 3 is "no packet"
    chances = np.column_stack([rates, 1 - rates.sum(axis=1)])[range(3), choices].prod(axis=1)
    outcomes = np.eye(4)[choices][..., :3].reshape(-1, 9)
    spare = (rates * (rates.sum(axis=1, keepdims=True) - rates)).sum() / (2 * (1 - 2 * 0.3))
    assert spare > 0
    assert bounds(traffic).backlog_bound == pytest.approx(
        drift_bound(outcomes, chances, 0.3) + spare
    )


@pytest.mark.parametrize("load", [0.13, 0.47])
@pytest.mark.parametrize("burst", [1.0, 2.5, 20.0])
@pytest.mark.parametrize("pattern", [LOPSIDED, DENSE], ids=["lopsided", "dense"])
@pytest.mark.parametrize("arrivals", BURSTY_MODELS)
def test_theorem_4_against_the_joint_chain(arrivals, pattern, burst, load):
    traffic = Traffic(arrivals, pattern, load, burst=burst)
    result = bounds(traffic)
    assert (result.k_rho, result.xi, result.backlog_bound) == pytest.approx(
        literal_theorem_4(traffic)
    )
    assert result.theorem == ("4(II)" if arrivals == "markov" else "4(I)")
    assert result.delay_bound == pytest.approx(result.backlog_bound / traffic.rates.sum() - 1)
    assert (result.clean_delay_bound, result.delay_floor) == (None, None)


@pytest.mark.parametrize("load", [0.13, 0.49])
@pytest.mark.parametrize(
    "chain",
    [STICKY_CHAIN, CYCLING_CHAIN, make_chain([[1]], [3])],
    ids=["sticky", "cycling", "one_state"],
)
def test_theorem_4_against_the_joint_thinned_chain(chain, load):
    traffic = Traffic("markov", SMALL, load, chain=chain)
    result = bounds(traffic)
    assert (result.k_rho, result.xi, result.backlog_bound) == pytest.approx(
        literal_theorem_4(traffic)
    )


def test_k_rho_is_not_fooled_by_a_chain_that_alternates():
    # From ON alone, the expected arrivals fall below the rate at every other lag.
    traffic = Traffic("markov", scaled_pattern([[50, 1], [1, 50]]), 0.499, burst=1.0)
    result = bounds(traffic)
    assert result.k_rho > 10
    assert (result.k_rho, result.xi, result.backlog_bound) == pytest.approx(
        literal_theorem_4(traffic)
    )


@pytest.mark.parametrize("burst", [1024.0, 65536.0])
def test_k_rho_of_the_largest_switch(burst):
    ports, rate = 1024, 0.4 / 1024
    result = bounds(Traffic("markov", named_pattern("uniform", ports), 0.4, burst=burst))
    # xi(T) = (2N - 1) (rate + (1 - rate) decay^(T + 1)), solved for xi = 1.
    decay = 1 - 1 / (burst * (1 - rate))
    steps = np.log((1 / (2 * ports - 1) - rate) / (1 - rate)) / np.log(decay)
    assert result.k_rho == np.ceil(steps) - 1
    assert burst < result.delay_bound < np.inf


def test_a_chain_that_hardly_moves_has_no_bound():
    chain = make_chain([[1 - 1e-13, 1e-13], [1e-13, 1 - 1e-13]], [0, 1])
    result = bounds(Traffic("markov", SMALL, 0.45, chain=chain))
    assert result.note.startswith("no bound applies: K_rho")
    assert result.delay_bound is None


@pytest.mark.parametrize("load", [0.7 - 0.2, 0.5, 0.75, 1.0])
@pytest.mark.parametrize("arrivals", ARRIVAL_MODELS)
def test_no_bound_from_half_load(arrivals, load):
    result = bounds(make_traffic(arrivals, named_pattern("uniform", 6), load))
    assert result.note.startswith("no bound applies: ")
    given = {name for name, value in vars(result).items() if value is not None}
    has_floor = arrivals not in BURSTY_MODELS and load < 1
    assert given == {"load_factor", "note"} | (
        {"delay_floor", "heavy_traffic_delay"} if has_floor else set()
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("arrivals", ARRIVAL_MODELS)
def test_load_zero(arrivals):
    result = bounds(make_traffic(arrivals, DENSE, 0.0))
    assert (result.backlog_bound, result.delay_bound, result.paper_delay_bound) == (0, 0, 1)
    assert result.note == "no packets arrive"


@pytest.mark.parametrize("arrivals", ["bernoulli", "independent"])
def test_floor_against_a_simulated_output_queued_switch(arrivals):
    traffic = Traffic(arrivals, DENSE, 0.7)
    rng = np.random.default_rng(0)
    replicas, warmup, slots = 256, 200, 1000
    upper = traffic.rates.cumsum(axis=1)
    queues, waited = np.zeros((replicas, 3)), np.zeros(replicas)
    for slot in range(warmup + slots):
        coins = rng.random((replicas, 3, 1 if arrivals == "bernoulli" else 3))
        arrived = (upper - traffic.rates <= coins) & (coins < upper)
        queues = np.maximum(queues + arrived.sum(axis=1) - 1, 0)
        waited += queues.sum(axis=1) * (slot >= warmup)
    delays = waited / (slots * traffic.rates.sum())
    assert bounds(traffic).delay_floor == pytest.approx(delays.mean(), abs=4 * stats.sem(delays))


def test_floor_at_full_load_exists_if_no_contended_output_is_full():
    assert bounds(Traffic("bernoulli", np.eye(4), 1.0)).delay_floor == 0
    # Output 0 gets (1/2, 1/4): backlog 1/2. Output 1 has one input: backlog 0.
    pattern = scaled_pattern([[2, 2], [1, 0]])
    assert bounds(Traffic("bernoulli", pattern, 1.0)).delay_floor == pytest.approx(0.5 / 1.25)
