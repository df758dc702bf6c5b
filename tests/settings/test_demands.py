import numpy as np
import pytest

import qpsjax
from qpsjax.model import collectives
from qpsjax.settings.declared import SweepSettings
from qpsjax.sweeps import planning
from tests.helpers import DEVIATIONS, assert_distributed, assert_mean
from tests.sweeps.test_drains import point_of


def demands(count=1, **settings):
    return point_of(**settings).traffic.numbered(range(count))


def test_a_pattern_is_scaled_and_rounded_down():
    for ports, packets in (4, 300), (4, 302), (50, 49), (11, 70):
        wanted = packets // (ports - 1) * (1 - np.eye(ports))
        np.testing.assert_array_equal(demands(ports=ports, packets=packets)[0], wanted)
    assert demands(pattern=[[0.1, 0.2], [0, 0.1]], packets=31).tolist() == [[[10, 20], [0, 10]]]


def test_an_array_without_packets_is_taken_as_it_is():
    for demand in np.random.default_rng(0).integers(0, 2**21 // 7, (20, 7, 7)):
        np.testing.assert_array_equal(demands(pattern=demand)[0], demand)


def test_sparse_has_four_large_flows_and_twelve_small_ones():
    drawn = demands(40, pattern="sparse", ports=200, packets=10**6) / 10**6
    assert not np.diagonal(drawn, axis1=1, axis2=2).any()
    assert 0.9999 < min(map(qpsjax.load_factor, drawn)) <= max(map(qpsjax.load_factor, drawn)) <= 1
    apart = drawn[(drawn > 0).sum(axis=2) == 16]  # the inputs whose flows have no output in common
    flows = np.sort(apart, axis=1)[:, -16:]
    small, large = flows[:, :12], flows[:, 12:]
    assert_mean(large.sum(axis=1) - 0.7 / 0.3 * small.sum(axis=1), 0)
    spread = small.std() / large.mean() * 0.175
    assert spread == pytest.approx(0.003, rel=DEVIATIONS / np.sqrt(2 * small.size) + 0.005)


def test_moe_sends_by_shares_in_a_random_order():
    drawn = demands(300, pattern="moe:skew=1.5", ports=4, packets=10**5)
    assert not np.diagonal(drawn, axis1=1, axis2=2).any() and drawn.sum(axis=2).max() < 10**5
    by_output = drawn.sum(axis=1)
    shares = np.arange(4.0, 0, -1) ** -1.5
    assert_mean(np.sort(by_output), 3 * 10**5 * shares / shares.sum())
    assert_distributed(np.bincount(by_output.argmax(axis=1)), np.ones(4))


@pytest.mark.parametrize("pattern", ["sparse", "moe"])
def test_a_demand_depends_on_its_seed_and_number_alone(pattern):
    first, second = (point_of(pattern=pattern, packets=999, seed=seed).traffic for seed in (0, 1))
    np.testing.assert_array_equal(first.numbered([5])[0], first.numbered(range(9))[5])
    others = first.numbered([4])[0], second.numbered([5])[0]
    assert not any(np.array_equal(first.numbered([5])[0], other) for other in others)


def test_a_run_takes_one_draw_from_each_seed_as_its_rates():
    plan = planning.plan(SweepSettings(pattern="sparse,moe", ports=8, load=0.5, seed=[3, 4]))
    rates = [point.traffic.rates for point in plan.points]
    drawn = collectives.sparse(next(collectives.streams(3, [0])), 8)
    np.testing.assert_allclose(rates[0], 0.5 * drawn / qpsjax.load_factor(drawn))
    assert len({matrix.tobytes() for matrix in rates}) == 4
    assert list(map(qpsjax.load_factor, rates)) == pytest.approx([0.5] * 4)
    assert not any(matrix.diagonal().any() for matrix in rates)


@pytest.mark.parametrize(
    ("content", "more", "wanted"),
    [
        ("0 7\n3 0\n", {}, [[0, 7], [3, 0]]),
        ("0 1001\n3 0\n", {"packet_bytes": 1000}, [[0, 2], [1, 0]]),
        ("src,dst,packets\n0,1,4\n0,1,2\n1,0,1\n", {}, [[0, 6], [1, 0]]),
        ("src,dst,bytes\n0,1,1501\n0,1,10\n1,0,3000\n", {}, [[0, 3], [2, 0]]),
        ("src,dst,size\n0,1,1.1KB\n1,0,1MB\n", {"packet_bytes": 100}, [[0, 11], [10**4, 0]]),
        ("src,dst,bytes\n0,1,1501\n", {"pattern_format": "list:mirror=true"}, [[0, 2], [2, 0]]),
        ("src,dst,Gbps\n0,1,0.5\n1,0,1\n", {"packets": 10}, [[0, 5], [10, 0]]),
        ("2 40\n" + "1 0 1 0 1 1:0.001\n" * 40, {}, [[0, 40], [0, 0]]),
    ],
)
def test_a_file_gives_packets_or_bytes(content, more, wanted, saved):
    assert demands(pattern=saved(content), **more)[0].tolist() == wanted


@pytest.mark.parametrize(
    ("content", "more", "words"),
    [
        ("src,dst,Gbps\n0,1,1\n1,0,1\n", {}, "its amounts are rates"),
        ("src,dst,Mb\n0,1,1\n1,0,1\n", {}, "the amounts could be in"),
        ("src,dst,packets\n0,1,1\n1,0,1\n", {"packet_bytes": 9}, "counts packets"),
        ("src,dst,bytes\n0,1,1e12\n1,0,1\n", {}, "or raise packet_bytes"),
        ("0 0.5\n3 0\n", {}, "no whole number of packets"),
    ],
)
def test_a_file_whose_packets_are_unclear_is_refused(content, more, words, saved):
    with pytest.raises(qpsjax.InputError, match=words):
        demands(pattern=saved(content), **more)
