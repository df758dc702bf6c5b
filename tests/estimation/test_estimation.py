import numpy as np
import pytest
from scipy import stats

import qpsjax
from qpsjax.engine.totals import Totals, backlog_levels
from qpsjax.estimation import intervals, outcomes
from qpsjax.estimation.capacity import find_capacity
from qpsjax.estimation.instability import is_levelling_off, is_unstable
from qpsjax.estimation.rules import Fixed, Verdict
from qpsjax.estimation.warmup import find_warmup, is_steady
from qpsjax.meters.tails import Tails
from qpsjax.metrics import DELAY
from qpsjax.model.traffic import Traffic
from tests.helpers import DEVIATIONS, SIGNIFICANCE, quick_only, slow
from validation import coverage, exact, reference

ROWS = [
    *reference.rows("2"),
    *reference.rows("bernoulli", "quasi_diagonal", "0.6"),
    *reference.rows("bernoulli", "diagonal", "0.75"),
    *reference.rows("onoff_spread", "diagonal"),
    *reference.rows("onoff", "diagonal"),
    *reference.rows("8", "plain-c", "bernoulli", "0.9"),
    *(row for row in reference.rows() if row.reconfiguration or "ocf" in row.scheduler),
    *reference.rows("exact", "8"),
]


@pytest.mark.parametrize("row", quick_only(ROWS, lambda row: "exact" in str(row)), ids=str)
def test_agreement_with_the_reference(row):
    result = reference.measure(row)
    assert result.status == "converged" and not reference.disagreements(row, result)
    assert result.ci_high - result.mean_delay <= 0.01 * result.mean_delay
    assert reference.disagreements(row._replace(mean_delay=1.2 * row.mean_delay), result)


@pytest.mark.slow
def test_the_exact_delay_at_a_light_load():
    # Four inputs that share one output are an output-queued switch.
    floor = qpsjax.bound(pattern=np.eye(4)[[0] * 4], load=0.01).delay_floor
    assert exact.backlog(4, 1, 0.01 / 4) / 0.01 == pytest.approx(floor, rel=1e-6)
    delay, error = exact.light_delay(16, 0.05)
    row = qpsjax.estimate("qps-1", ports=16, load=0.05, confidence=1 - SIGNIFICANCE)
    assert row.ci_low < delay < row.ci_high and error < (row.ci_high - row.ci_low) / 10


@pytest.mark.parametrize(
    "case",
    [
        slow(coverage.Case("qps-1 2", 60, {"rtol": 0.02})),
        slow(coverage.Case("qps-1 uniform 8 0.64", 40, {"rtol": 0.1, "replicas": 32})),
        slow(coverage.CASES["tiny"]._replace(seeds=40)),
        slow(coverage.CASES["replay"]._replace(seeds=60)),
        coverage.Case("qps-3 2", 40, {"rtol": 0.1, "replicas": 1}),
    ],
    ids=["exact", "slow", "tiny", "replay", "one replica"],
)
def test_intervals_cover(case):
    found = coverage.measure(case)
    assert found.converged == case.seeds
    assert found.held >= stats.binom.ppf(SIGNIFICANCE, case.seeds, 0.97)
    # The spread across seeds is itself an estimate, with a chi-square error.
    spread_low = np.sqrt(stats.chi2.ppf(SIGNIFICANCE, case.seeds - 1) / (case.seeds - 1))
    assert found.width_ratio < 1.25 / spread_low
    assert abs(found.bias) < DEVIATIONS * found.bias_error


def blocks_of(levels, slots=100):
    return [
        Totals(slots, dict.fromkeys(["backlog", "fullest_input"], row)).replace(
            {
                "area": row * slots,
                "departures": np.full(len(row), 50.0),
                "stall_slots": 0 * row,
                "stall_packets": 0 * row,
            }
        )
        for row in levels
    ]


def test_warmup_outlasts_a_known_transient():
    noise = np.random.default_rng(0).normal(0, 0.01, (64, 4096))

    def warmup(time_constant):
        curve = 1 - np.exp(-(np.arange(64) + 0.5) / time_constant)
        return find_warmup(blocks_of(curve[:, None] + noise), 0.98)

    assert np.exp(-warmup(1.5) / 1.5) < 0.01 / np.sqrt(4096 * 64)
    assert warmup(10) is None
    assert is_steady(blocks_of(1 + noise), DELAY, backlog_levels)
    assert not is_steady(blocks_of(1 + np.arange(64)[:, None] / 1e4 + noise), DELAY, backlog_levels)


def test_the_interval_is_students_t_over_replicas():
    levels = np.random.default_rng(1).normal(5, 1, (3, 9))
    means = levels.mean(axis=0) * 2
    expected = stats.t.interval(0.9, 8, means.mean(), stats.sem(means))
    assert intervals.ratio(blocks_of(levels), DELAY, 0.9, 1)[1:] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("law", "replicas"),
    [(stats.uniform(), 8), (stats.gamma(4), 8), (stats.geom(0.5), 32)],
    ids=["flat", "skewed", "geometric"],
)
def test_a_few_values_that_are_not_normal_hold_their_mean(law, replicas):
    samples = law.rvs((8000, replicas), random_state=0)
    errors = abs(samples.mean(axis=1) - law.mean())
    halves = [outcomes.skewed_half_width(values, 0.98) for values in samples]
    students = stats.t.ppf(0.99, replicas - 1) * stats.sem(samples, axis=1)
    assert (errors <= halves).sum() >= stats.binom.ppf(SIGNIFICANCE, len(samples), 0.98)
    assert (errors <= students).sum() < stats.binom.ppf(SIGNIFICANCE, len(samples), 0.98)


def test_each_load_ends_as_it_should():
    rows = qpsjax.sweep("qps-1", load=[0, 0.62, 0.63, 0.66, 1], rtol=0.05)
    idle, near, nearer, *overloaded = rows
    assert [row.status for row in rows] == ["converged"] * 3 + ["unstable"] * 2
    assert (idle.mean_delay, idle.throughput, idle.mean_backlog) == (None, 0, 0)
    assert near.ci_high < nearer.ci_low < 24 < 1.1 * nearer.ci_high
    for row in overloaded:
        assert row.mean_delay is row.ci_low is row.mean_backlog is None
        assert row.throughput == pytest.approx(1 - (1 - 1 / 64) ** 64, abs=0.002)


def test_load_1_is_unstable_unless_nothing_contends():
    assert qpsjax.estimate("mwm", ports=4, load=1, replicas=8).status == "unstable"
    free = qpsjax.estimate("mwm", pattern=np.eye(4), load=1, replicas=8)
    assert (free.status, free.mean_delay, free.throughput) == ("converged", 0, 1)


def test_a_slow_start_is_not_instability():
    assert (
        qpsjax.estimate("serena", ports=16, load=0.97, rtol=0.2, replicas=8).status == "converged"
    )


def test_a_scheduler_that_is_proved_stable_may_fill_for_long():
    result = qpsjax.estimate("ye-shen-panwar", ports=8, load=0.6, rtol=0.1)
    # The reference row, whose own error is far below this half-width.
    assert abs(result.mean_delay - 1840.3) < 2 * (result.ci_high - result.mean_delay)


def test_a_point_out_of_time_says_so_and_claims_no_interval():
    with pytest.warns(RuntimeWarning, match="before the backlog settled"):
        result = qpsjax.estimate("qps-1", load=0.634, max_seconds=0.2)
    assert result.status == "budget" and result.ci_low is None


def test_the_papers_rule():
    result = qpsjax.estimate("qps-1", ports=4, load=0.6, min_slots="500N^2", atol=0.01, replicas=32)
    assert result.measured_slots >= 8000 and result.ci_high - result.mean_delay <= 0.01


def test_a_fixed_run_has_its_length_and_warns_only_of_drift(recwarn):
    steady = qpsjax.estimate("qps-1", load=0.3, slots=1001, warmup=203)
    assert (steady.status, steady.measured_slots, steady.warmup_slots) == ("fixed", 1001, 203)
    assert not steady.note and not recwarn
    assert "drifting" in qpsjax.estimate("qps-1", load=0.7, slots=1001).note
    assert "drifting" in qpsjax.estimate("qps-1", load=0.7, slots=1001, replicas=1).note


@pytest.mark.slow
def test_packet_delays_agree_with_littles_law_and_change_nothing():
    settings = {"ports": 4, "load": 0.6, "arrivals": "onoff", "burst": 64, "rtol": 0.1}
    result = qpsjax.estimate("islip", tails=True, **settings)
    assert result.mean_delay == qpsjax.estimate("islip", **settings).mean_delay
    assert result.ci_low < result.packet_mean_delay < result.ci_high
    assert result.p50_high < result.p95_low < result.p95_delay < result.p95_high < result.p99_delay
    assert result.max_delay > max(result.p99_high, 1024)


def test_quantiles_are_numpys():
    delays = np.random.default_rng(2).geometric(0.02, (8, 5000))
    histogram = np.array([np.bincount(row, minlength=1024) for row in delays])
    block = blocks_of(np.ones((1, 8)))[0].replace(
        {"histogram": histogram, "max_delay": delays.max(1)}
    )
    levels = (0.5, 0.95, 0.99)
    sample = Fixed(confidence=0.999, slots=100, warmup=0).sample([block], Verdict("fixed", 0), None)
    found = [Tails().interval(metric, sample) for metric in Tails().metrics]
    assert [one.value for one in found] == list(np.quantile(delays, levels, method="inverted_cdf"))
    for one, true in zip(found, stats.geom.ppf(levels, 0.02), strict=True):
        assert one.low <= true <= one.high < 1.15 * true


@pytest.mark.slow
def test_pairing_cancels_shared_noise():
    settings = {"ports": 2, "load": 0.7, "slots": 4000, "replicas": 64, "confidence": 0.9999}
    own, base = qpsjax.sweep("qps-3", baseline="QPS-2", **settings)
    assert (base.scheduler, base.delay_difference, base.difference_high) == ("qps-2", 0, 0)
    assert own.delay_difference == own.mean_delay - base.mean_delay
    unpaired = np.hypot(own.ci_high - own.mean_delay, base.ci_high - base.mean_delay)
    assert own.difference_high - own.delay_difference < unpaired / 2
    long = qpsjax.estimate("qps-2", ports=2, load=0.7, confidence=0.9999, rtol=0.004, seed=1)
    assert (
        own.difference_low < 0.927434 - long.ci_low
        and 0.927434 - long.ci_high < own.difference_high
    )


@pytest.mark.slow
def test_capacity_tells_the_two_capacities_apart():
    found = qpsjax.capacity("qps-1", pattern="quasi_diagonal", bracket=0.02, replicas=4)
    assert found.status == "converged" and found.stable_low < 0.658 < found.stable_high
    assert found.max_stable_load == pytest.approx(0.658, abs=0.003)
    assert found.saturation_throughput == pytest.approx(0.666, abs=0.003)


@pytest.mark.parametrize("limit", [0.05, 0.5, 0.83, 1.0])
@pytest.mark.parametrize("slope", [1, 0.3])
@pytest.mark.parametrize("blind", [0, 0.01])
def test_the_search_brackets_a_known_limit(limit, slope, blind):
    def probe(load, rule):
        row = {"load": load, "seconds": 0, "compile_seconds": 0, "replicas": 1, "device": ""}
        row["throughput"] = load - slope * max(load - limit, 0)
        if load < 1 and abs(load - limit) < blind:
            return row | {"status": "budget"}
        return row | (
            {"status": "unstable"} if load >= limit else {"status": "converged", "ci_high": 1}
        )

    found = find_capacity(probe, 1.0, 0.004, 1.0)
    assert found["stable_low"] <= limit <= found["stable_high"]
    assert found["stable_high"] - found["stable_low"] <= max(0.00401, 8 * blind)
    assert found["status"] == ("budget" if blind else "converged") and found["probes"] < 14


def test_a_metastable_load_is_not_taken_for_stable():
    """From empty it settles up to 0.82, but once backlogged it carries 0.8."""

    def probe(load, rule):
        row = {"load": load, "seconds": 0, "compile_seconds": 0, "replicas": 1, "device": ""}
        if load > 0.82:
            return row | {"status": "unstable", "throughput": 0.8}
        return row | {"status": "converged", "throughput": load, "ci_high": 1}

    found = find_capacity(probe, 1.0, 0.004, 1.0)
    assert 0.75 < found["stable_low"] <= found["max_stable_load"] == pytest.approx(0.8, abs=0.0005)
    assert "settles from empty" in found["note"]


@pytest.mark.parametrize(("load", "verdict"), [(0.9, True), (0.998, False)])
def test_a_small_deficit_near_full_load_needs_more_evidence(load, verdict):
    backlog = np.arange(1, 33)[:, None] * 100 + np.random.default_rng(0).normal(0, 1, (32, 8))
    blocks = blocks_of(backlog, 50_000)
    assert is_unstable(blocks, Traffic("bernoulli", np.full((64, 64), 1 / 64), load)) == verdict


@pytest.mark.parametrize(
    ("curve", "verdict"),
    [
        (lambda t: 500 * (1 - np.exp(-t / 8)), True),
        (lambda t: 20 * t, False),  # an overload too small for the tolerance still keeps its rate
        (lambda t: 100 * np.sqrt(t), False),  # at the very limit
        (lambda t: 1e5 * (1 - np.exp(-t / 8)), False),  # slowing, but still fast
    ],
)
def test_a_probe_settles_only_on_growth_that_is_small_and_dying(curve, verdict):
    backlog = curve(np.arange(1, 33))[:, None] + np.random.default_rng(0).normal(0, 1, (32, 8))
    blocks = blocks_of(backlog, 10_000)
    traffic = Traffic("bernoulli", np.full((8, 8), 1 / 8), 0.7)
    assert is_levelling_off(blocks, traffic, tolerance=0.0005) == verdict
