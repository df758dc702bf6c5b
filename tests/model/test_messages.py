import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from qpsjax import blocks
from qpsjax.engine.chunks import advance
from qpsjax.engine.devices import find_hardware
from qpsjax.estimation.rules import Fixed, Verdict
from qpsjax.meters.messages import RandomMessages
from qpsjax.model import sizes as distributions
from qpsjax.schedulers.catalog import family_of
from qpsjax.settings.declared import SweepSettings
from qpsjax.sweeps import planning
from tests.conftest import ROOT
from tests.helpers import (
    BUILTINS,
    DEVIATIONS,
    assert_distributed,
    jit,
    numbers,
    slow,
)
from validation import exact, reference

SMALL = ROOT / "tests/inputs/small_sizes.txt"
POINT = {"arrivals": "messages", "sizes": SMALL, "ports": 4, "load": 0.5}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def played(scheduler, slots, **settings):
    """Each slot's new packets, pairs that sent, messages that finished, and scheduler's state."""
    switch = qpsjax.pure.switch(scheduler, **POINT | settings, capacity=slots)

    def one_slot(state, _):
        state, slot = switch.step(switch.rates, state)
        return state, (slot.arrivals.counts, slot.outputs, slot.finished, state.scheduler)

    def run(key):
        return jax.lax.scan(one_slot, switch.init(switch.rates, key), length=slots)[1]

    return jax.device_get(jit(run)(jax.random.key(0)))


def plain_voqs(arrivals, outputs, order):
    """For each slot: each VOQ's messages as [left, start, size], and those that then finish."""
    voqs = collections.defaultdict(list)
    for slot, (counts, sent) in enumerate(zip(arrivals, outputs, strict=True)):
        for i, j in np.argwhere(counts):
            voqs[i, j] = sorted([*voqs[i, j], [counts[i, j], slot, counts[i, j]]], key=order)
        heads, finished = (
            {at: [*own[0]] for at, own in voqs.items() if own},
            np.zeros((2, len(sent))),
        )
        for i in np.flatnonzero(sent >= 0):
            (message := voqs[i, sent[i]][0])[0] -= 1
            if not message[0]:
                finished[:, i] = message[2], slot - voqs[i, sent[i]].pop(0)[1] + 1
        yield heads, finished


def by_start(message):
    return message[1]


def by_packets_left(message):
    return message[0]


def test_sizes_between_points_are_uniform_and_rounded_up():
    found = distributions.from_points("", [0.5, 2.5, 2.5, 4], [0.1, 0.5, 0.7, 1])
    np.testing.assert_allclose(found.chances, [0, 0.2, 0.2, 0.4, 0.2], atol=2**-31)
    assert distributions.named("websearch").mean == pytest.approx(
        0.15 * 6 + 0.05 * 10 + 0.1 * 16.5 + 0.1 * 26.5 + 0.13 * 43.5 + 0.07 * 93.5 + 0.1 * 400.5
        + 0.1 * 1000.5 + 0.1 * 2333.5 + 0.07 * 5000.5 + 0.03 * 13334
    )  # fmt: skip


def test_messages_have_their_rate_destinations_and_sizes():
    pattern = np.array([[3, 1], [0, 2]])
    arrivals, *_ = played("islip", 60_000, pattern=pattern, ports=None, load=0.8)
    assert ((arrivals > 0).sum(axis=2) <= 1).all()
    chances = 0.8 * pattern.ravel() / 4 / 8.8
    counts = (arrivals > 0).sum(axis=0).ravel()
    assert_distributed([*counts, 120_000 - counts.sum()], [*chances, 2 - chances.sum()])
    edges = [1, 2, 3, 4, 5, 13, 21, 111, 201]
    shares = [0.5, 0.1, 0.1, 0.1, 0.075, 0.075, 0.025, 0.025]
    assert_distributed(np.histogram(arrivals[arrivals > 0], edges)[0], shares)


def test_a_rate_far_below_one_word_is_not_rounded():
    rates = qpsjax.pure.switch(**POINT | {"sizes": 2_000_000, "load": 1e-4}, capacity=1).rates
    chance = (int(rates["rate"][0]) + int(rates["rest_of_rate"][0]) / 2**31) / 2**31
    assert chance == pytest.approx(5e-11, rel=1e-6)


def test_a_voq_sends_its_messages_in_order_and_ages_by_them():
    def keeps_ages(seen, key, queues, ages):
        return ages, jax.random.permutation(key, len(queues))

    pair = (lambda ports: jnp.zeros((ports, ports), int), keeps_ages)
    arrivals, outputs, finished, seen = played(pair, 3000)
    for slot, (heads, ended) in enumerate(plain_voqs(arrivals, outputs, by_start)):
        assert np.array_equal([finished.sizes[slot], finished.completions[slot]], ended)
        ages = {at: seen[slot][at] for at in zip(*np.nonzero(seen[slot] >= 0), strict=True)}
        assert ages == {at: slot - start for at, (_, start, _) in heads.items()}
    assert (finished.sizes > 0).sum() > 300


def test_srpt_takes_the_shortest_messages_and_sends_from_them():
    arrivals, outputs, finished, _ = played("srpt", 3000, load=0.9)
    for slot, (heads, ended) in enumerate(plain_voqs(arrivals, outputs, by_packets_left)):
        assert np.array_equal([finished.sizes[slot], finished.completions[slot]], ended)
        sent = {(i, j): heads[i, j][0] for i, j in enumerate(outputs[slot]) if j >= 0}
        for (i, j), (left, *_) in heads.items():  # it sends, or one as short has one of its ports
            assert any((a == i or b == j) and other <= left for (a, b), other in sent.items())


def test_fifo_lets_only_an_inputs_oldest_message_contend():
    arrivals, outputs, *_ = played("fifo", 2000)
    for sent, (heads, _) in zip(outputs, plain_voqs(arrivals, outputs, by_start), strict=True):
        newest_first = sorted(heads, key=lambda at: -heads[at][1])
        wanted = dict(newest_first)
        assert all(wanted[i] == j for i, j in enumerate(sent) if j >= 0)
        assert set(wanted.values()) == set(sent) - {-1}


def own_srpt(key, queues, remaining):
    return blocks.greedy_matching(key, jnp.where(remaining > 0, 10**7 - remaining, 0))


@pytest.mark.slow
def test_a_user_who_asks_for_remaining_is_served_in_that_order():
    qpsjax.check_scheduler(own_srpt, ports=3)
    own, builtin = qpsjax.sweep([own_srpt, "srpt"], **POINT, slots=4000, replicas=2)
    assert numbers(own) == numbers(builtin) | {"scheduler": "own_srpt"}
    assert qpsjax.match(own_srpt, jax.random.key(0), [[5, 2], [0, 3]]).tolist() == [1, -1]


def test_a_parameter_that_is_only_called_remaining_keeps_its_meaning():
    def with_a_default(key, queues, remaining=None):
        assert remaining is None
        return jnp.arange(len(queues))

    assert qpsjax.match(with_a_default, jax.random.key(0), np.ones((2, 2))).tolist() == [0, 1]
    qpsjax.pure.switch(with_a_default, ports=2, load=0.5)


def test_the_engines_sums_are_those_of_the_messages():
    """Its first replica has the packets of a recording with the same seed."""
    (point,) = planning.plan(SweepSettings("islip", **POINT, flows=True)).points
    blocks_of = [advance([one := point.simulation(find_hardware(), 1)], 1000)[0][0]]
    blocks_of.append(advance([one], 3000)[0][0])
    film = qpsjax.record("islip", **POINT, slots=4000)
    sent = film.outputs[..., None] == np.arange(4)
    arrivals = np.diff(film.queues, axis=0, prepend=0) + sent
    ended = np.hstack([one for _, one in plain_voqs(arrivals, film.outputs, by_start)])
    sizes, times = ended[:, ended[0] > 0]

    rule = Fixed(confidence=0.98, slots=4000, warmup=0)
    sample = rule.sample(blocks_of, Verdict("fixed", 0), point.traffic)
    by_size = RandomMessages(point.switch.arrivals.messages.classes).figures(sample)["details"][
        "by_size"
    ]
    assert len(by_size) > 1
    for row in by_size:
        own = (sizes >= row["size_low"]) & (sizes <= row["size_high"])
        high = np.quantile((times / sizes)[own], 0.99, method="inverted_cdf")
        assert row["messages"] == own.sum()
        assert row["mean_completion"] == pytest.approx(times[own].mean(), rel=1e-12)
        assert row["mean_slowdown"] == pytest.approx((times / sizes)[own].mean(), abs=2**-20)
        assert high - 2**-20 <= row["p99_slowdown"] <= high * (1 + 1 / 32)
    started = sum(block["started"] for block in blocks_of)[0].tolist()
    assert started == [arrivals.sum(), np.count_nonzero(arrivals), (arrivals**2).sum()]
    np.testing.assert_array_equal(sum(block["flows"][0] for block in blocks_of), film.queues.sum(0))


@pytest.mark.parametrize(
    ("sizes", "rtol"), [(SMALL, 0.05), slow("websearch", 0.15)], ids=["small", "websearch"]
)
def test_the_exact_completion_time_where_no_output_is_shared(sizes, rtol):
    point = {"arrivals": "messages", "sizes": sizes, "pattern": np.eye(16), "load": 0.5}
    row = qpsjax.estimate("islip", **point, rtol=rtol, confidence=0.999)
    assert (row.status, row.estimator) == ("converged", "controlled")
    assert row.completion_low < exact.completion(sizes, 0.5) < row.completion_high
    assert row.ci_low < qpsjax.bound(**point).delay_floor < row.ci_high
    assert row.slowdown_high - row.mean_slowdown <= rtol * row.mean_slowdown


@pytest.mark.slow
def test_messages_of_one_packet_are_bernoulli_packets():
    point = {"ports": 4, "load": 0.7, "tails": True}
    row, packets = qpsjax.sweep("qps-3", **point, arrivals=["messages", "bernoulli"], sizes=1)
    assert row.ci_low < packets.ci_high and packets.ci_low < row.ci_high
    assert row.mean_completion == row.mean_slowdown == pytest.approx(row.packet_mean_delay + 1)
    assert row.p99_slowdown == pytest.approx(row.p99_delay + 1, abs=1)
    assert (packets.sizes, packets.mean_completion, row.sizes) == (None, None, "1")


def test_a_run_that_has_missed_the_largest_messages_says_so(saved):
    """They are one in a million, and make nearly all the waiting."""
    point = POINT | {"sizes": saved("1 0.999999\n100000 0.999999\n100000 1"), "load": 0.2}
    row = qpsjax.estimate("islip", **point, rtol=0.1, max_seconds=1)
    assert row.status == "budget" and row.ci_high is row.slowdown_high is None
    assert "share of the largest messages" in row.note and "over 65,536 packets" in row.note
    with pytest.warns(RuntimeWarning, match="share of the largest messages"):
        qpsjax.estimate("islip", **point, slots=2000, replicas=2)


@pytest.mark.slow
def test_huge_messages_take_one_entry_each_and_pass_the_limit_of_packets():
    settings = POINT | {"sizes": 2_000_000, "load": 1, "flows": True}
    (point,) = planning.plan(SweepSettings("rotor", **settings, reconfiguration=1000)).points
    simulation = point.simulation(find_hardware(), 2)
    first = simulation.switch.capacity
    pieces = [
        one for _ in range(64) for one in advance([simulation], 4096, np.ones((1, 16), bool))[0]
    ]
    assert pieces[-1]["fullest_input"].max() > 2**21 and simulation.switch.capacity == first
    assert all(piece["flows"][0].sum() == piece["area"].sum() for piece in pieces)


def gives_hold(name):
    return family_of(qpsjax.scheduler(name)).gives_hold


@pytest.mark.parametrize("name", [slow(name) for name in BUILTINS[::4] if not gives_hold(name)])
def test_schedulers_carry_messages_with_tails_and_speed_up(name):
    row = qpsjax.estimate(
        name, **POINT | {"load": 0.3}, tails=True, speedup=1.5, slots=20_000, replicas=2
    )
    # The packets of 40,000 slots at 4 ports vary by their rate times the size that a packet sees.
    assert abs(row.throughput - 0.3) < DEVIATIONS * np.sqrt(0.3 * 90 / 160_000)
    assert row.packet_mean_delay == pytest.approx(row.mean_delay, rel=0.1)
    assert 1 < row.mean_slowdown < row.mean_completion


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sizes": None}, "sizes: messages need them"),
        ({"arrivals": "bernoulli"}, "sizes: applies only to arrivals messages"),
        ({"buffer": 10}, "buffer: has no meaning with messages"),
        ({"burst": 4}, "burst: applies only"),
        ({"sizes": "web"}, "neither a name nor a file; valid: websearch, datamining"),
        ({"sizes": 0}, "sizes: must be a whole number from 1 to 2097151"),
        ({"sizes": "2.5"}, "sizes: must be a whole number"),
        ({"sizes": "websearch", "packet_bytes": 1500}, "in packets already"),
        ({"arrivals": "bernoulli", "sizes": None, "packet_bytes": 9}, "packet_bytes: applies only"),
        (
            {"arrivals": "onoff", "sizes": None, "burst": 2, "scheduler": "srpt"},
            "srpt looks at messages",
        ),
        ({"arrivals": "bernoulli", "sizes": None, "scheduler": own_srpt}, "own_srpt looks at"),
    ],
)
def test_what_has_no_meaning_is_refused(settings, words, tmp_path):
    with pytest.raises(qpsjax.InputError, match=words):
        qpsjax.estimate(**POINT | settings, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_environment_gets_the_same_packets():
    env, key = qpsjax.pure.environment(**POINT), jax.random.key(0)

    def one_slot(now, _):
        return env.step(now[0], jnp.full(4, -1)), now[1].observation

    seen = jit(lambda key: jax.lax.scan(one_slot, env.reset(key), length=3000)[1])(key)
    np.testing.assert_array_equal(seen, played("islip", 3000)[0].cumsum(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("row", reference.rows("small_sizes.txt"), ids=str)
def test_agreement_with_the_reference(row):
    result = reference.measure(row, rtol=0.03)
    assert result.status == "converged" and not reference.disagreements(row, result)
    assert reference.disagreements(row._replace(mean_slowdown=1.2 * row.mean_slowdown), result)
