import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from tests.helpers import SIGNIFICANCE, numbers, slow, trace
from tests.storage.test_resuming import SETTINGS, interrupt
from validation import exact, own

POINT = {"ports": 4, "load": 0.4}
SURE = {"confidence": 1 - SIGNIFICANCE}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def coins(key, rates, slot):
    return jax.random.bernoulli(key, rates)


def incast(key, rates, slot):
    burst = jnp.zeros(rates.shape, int).at[:, 0].set(4)
    return coins(key, rates, slot) + burst * (slot % 100 == 0)


def sticky(is_on, key, rates, slot):
    again, fresh = jax.random.split(key)
    is_on = jnp.where(jax.random.bernoulli(again, 0.8, rates.shape), is_on, coins(fresh, rates, 0))
    return is_on, is_on


INCAST = qpsjax.ArrivalProcess(incast, period=100)
STICKY = qpsjax.ArrivalProcess(sticky, jax.random.bernoulli)


def test_independent_coins_give_the_exact_delay():
    row = qpsjax.estimate("best-of-1", **POINT, **SURE, arrivals=coins, rtol=0.03)
    lengths = exact.voq_lengths(0.1, 1 / 4)
    assert row.ci_low < lengths @ np.arange(len(lengths)) / 0.1 < row.ci_high
    assert (row.status, row.arrivals, row.note) == ("converged", "coins", "")
    assert row.offered_rate == pytest.approx(row.throughput, rel=1e-3)


@pytest.mark.parametrize("period", [own.PERIOD, None], ids=["declared", "undeclared"])
def test_a_daily_swing_gives_the_exact_delay(period):
    process = qpsjax.ArrivalProcess(own.daily, period=period)
    row = qpsjax.estimate("best-of-1", ports=4, load=0.6, **SURE, arrivals=process, rtol=0.05)
    assert row.status == "converged" and row.ci_low < own.daily_delay(4, 0.6) < row.ci_high
    assert not period or row.warmup_slots % period == row.measured_slots % period == 0


def test_a_fixed_run_keeps_to_whole_periods_or_says_so():
    whole, part = (qpsjax.estimate(**POINT, arrivals=INCAST, slots=n) for n in (1500, 1550))
    assert whole.warmup_slots == 200 and "periods" not in whole.note
    assert part.measured_slots == 1550 and "use slots=1600" in part.note


def test_the_row_says_what_was_really_offered():
    row = qpsjax.estimate(**POINT, arrivals=INCAST, rtol=0.02)
    assert row.offered_load == pytest.approx(
        0.4 + 0.16, abs=4.5 * (0.2 / row.measured_slots) ** 0.5
    )
    assert "offer a load of 0.5" in row.note and row.load == 0.4
    assert "Nominal load" in qpsjax.table([row], x="load")
    assert qpsjax.plot([row], x="load").axes[-1].get_xlabel() == "Nominal load"


@pytest.mark.parametrize("process", [INCAST, slow(STICKY)], ids=["incast", "sticky"])
def test_all_schedulers_and_layers_see_the_same_packets(process):
    first, second = (
        trace(qpsjax.pure.switch(name, **POINT, arrivals=process), 200) for name in ("qps-3", "mwm")
    )
    assert np.array_equal(first["arrivals"], second["arrivals"]) and first["fits"].all()
    assert np.array_equal(
        first["arrivals"].sum(axis=(1, 3)) - (first["outputs"] >= 0).sum(axis=1),
        first["backlog"][:, -1],
    )
    settings = POINT | {"arrivals": process, "slots": 300}
    film = qpsjax.record("islip", **settings)
    row = qpsjax.estimate("islip", **settings, warmup=0, replicas=1)
    assert row.mean_backlog == film.backlog.mean()


def test_the_pure_layer_pickles_and_plays_with_them():
    env = pickle.loads(pickle.dumps(qpsjax.pure.environment(**POINT, arrivals=INCAST)))
    _, timestep = env.reset(jax.random.key(0))
    assert timestep.observation[:, 0].min() >= 4 and timestep.extras["fits"]


def bursts(key, rates, slot):
    return jnp.zeros(rates.shape, int).at[0, 1].set(300) * (slot % 1000 == 0)


@pytest.mark.parametrize(
    ("fabric", "delay", "more"),
    [
        ({"tails": True}, 149.5, {"max_delay": 299, "p50_delay": 149}),
        ({"buffer": 100}, 49.5, {"loss_rate": 2 / 3}),
        slow({"reconfiguration": 5, "hold": "variable"}, 149.5, {}),
        slow({"speedup": 2}, 149.5, {}),
    ],
    ids=str,
)
def test_large_batches_in_every_switch(fabric, delay, more):
    settings = {"slots": 3000, "warmup": 1000, "replicas": 2, "flows": True}
    row = qpsjax.estimate("qps-1", **POINT, arrivals=bursts, **settings, **fabric)
    # An optical switch lets its circuit go when it runs empty, and so pays for each burst.
    assert row.mean_delay == row.flows.mean_delay[0, 1] == delay + fabric.get("reconfiguration", 0)
    assert {name: getattr(row, name) for name in more} == more


def test_overload_is_judged_by_what_is_offered():
    def triple(key, rates, slot):
        return coins(key, 3 * rates, slot)

    row = qpsjax.estimate("mwm", **POINT, arrivals=triple)
    assert row.status == "unstable" and "declare it" in row.note and "load of 1.2" in row.note


def test_a_late_start_is_not_taken_for_silence():
    def late(key, rates, slot):
        return coins(key, rates, slot) & (slot >= 5000)

    row = qpsjax.estimate("best-of-1", **POINT, **SURE, arrivals=late, rtol=0.05)
    lengths = exact.voq_lengths(0.1, 1 / 4)
    assert (
        row.warmup_slots > 5000
        and row.ci_low < lengths @ np.arange(len(lengths)) / 0.1 < row.ci_high
    )


@pytest.mark.slow
def test_capacity_is_in_units_of_load():
    def double(key, rates, slot):
        return coins(key, 2 * rates, slot)

    found = qpsjax.capacity("best-of-1", ports=4, arrivals=double, bracket=0.04, max_seconds=10)
    assert found.stable_low < 0.5 <= found.stable_high < 0.56 and "offer a load" in found.note


@pytest.mark.slow
def test_tuning_and_watching_take_them():
    def make(power):
        return lambda key, queues: qpsjax.max_weight_matching(key, queues ** jnp.abs(power))

    tuned = qpsjax.tune(
        make, 1.0, **POINT, arrivals=INCAST, steps=2, pairs=2, rtol=0.1, progress=False
    )
    assert tuned.comparisons[0].end.arrivals == "incast" and len(tuned.history) == 2
    assert qpsjax.watch(**POINT, arrivals=INCAST, slots=3).gif.startswith(b"GIF")


@pytest.mark.slow
def test_a_state_resumes(tmp_path):
    settings = (
        SETTINGS | POINT | {"scheduler": "qps-1", "arrivals": STICKY, "replicas": 3, "rtol": 0.05}
    )
    interrupt(2, **settings, out=tmp_path)
    resumed = qpsjax.estimate(**settings, out=tmp_path)
    assert numbers(resumed) == numbers(qpsjax.estimate(**settings, devices=1))


def test_edited_arrivals_are_never_stale(tmp_path):
    scale = [1.0]

    def scaled(key, rates, slot):
        return coins(key, scale[0] * rates, slot)

    settings = POINT | {"slots": 500, "replicas": 2}
    first = qpsjax.estimate(**settings, arrivals=scaled, out=tmp_path)
    with pytest.raises(qpsjax.InputError, match="different period of scaled"):
        qpsjax.estimate(**settings, arrivals=qpsjax.ArrivalProcess(scaled, period=5), out=tmp_path)
    scale[0] = 0.5
    assert qpsjax.estimate(**settings, arrivals=scaled).throughput < 0.7 * first.throughput
    with pytest.raises(qpsjax.InputError, match="different arrival process scaled"):
        qpsjax.estimate(**settings, arrivals=scaled, out=tmp_path)


def test_they_share_a_sweep_with_built_in_models_and_no_theory(cli, tmp_path):
    flags = "--ports=4", "--load=0.4", f"--arrivals=bernoulli,{__name__}:INCAST"
    assert cli("run", *flags, "--slots=1000", f"--out={tmp_path}")[0] == 0
    plain, users = qpsjax.load(tmp_path)
    assert (plain.offered_load, users.arrivals) == (None, f"{__name__}:INCAST")
    assert cli("plot", tmp_path, "--bounds")[0] == 0
    with pytest.raises(qpsjax.InputError, match="nothing is proved"):
        qpsjax.plot(users, bounds=True)
    with pytest.raises(qpsjax.InputError, match="nothing is proved of coins"):
        qpsjax.bound(**POINT, arrivals=coins)
    assert "nothing is proved" in cli("bound", *flags)[2]


def test_labels():
    def bernoulli(key, rates, slot):
        return coins(key, rates, slot)

    assert qpsjax.record(**POINT, arrivals=bernoulli, slots=1).arrivals == "custom:bernoulli"
    assert qpsjax.record(**POINT, arrivals={"mine": bernoulli}, slots=1).arrivals == "mine"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"arrivals": lambda key: 0}, "wrong parameters"),
        ({"arrivals": lambda key, rates, slot: rates}, "wrong type float32"),
        ({"arrivals": lambda key, rates, slot: rates[0] > 0}, r"wrong shape \(4,\)"),
        ({"arrivals": lambda key, rates, slot: None}, "returned a NoneType"),
        ({"arrivals": lambda key, rates, slot: rates > (1 if slot else 0)}, "cannot be traced"),
        ({"arrivals": qpsjax.ArrivalProcess(sticky, lambda key, rates: 0)}, "changed the state"),
        ({"arrivals": [lambda *_: 0, lambda *_: 1]}, "two are called"),
        ({"arrivals": "nowhere:coins"}, "cannot load"),
        ({"arrivals": 3}, "unknown value 3"),
        ({"arrivals": coins, "burst": 4}, "burst: applies only"),
        ({"arrivals": coins, "scheduler": "fifo"}, "have no order"),
    ],
)
def test_bad_arrivals_are_refused_before_any_work(settings, words, tmp_path):
    with pytest.raises(qpsjax.InputError, match=words):
        qpsjax.sweep(**POINT, **settings, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("count", [-1, slow(2**30)])
def test_a_bad_count_stops_the_run(count):
    def bad(key, rates, slot):
        return jnp.full(rates.shape, count) * (slot == 70)

    for run in qpsjax.estimate, qpsjax.record:
        with pytest.raises(qpsjax.InputError, match="a negative count, or more than"):
            run(**POINT, arrivals=bad, slots=100)


def test_traffic_that_leaves_nothing_to_chance_converges():
    def pulse(key, rates, slot):  # One of its 49 packets waits, and 49 x (1 / 49) is not 1.
        return jnp.zeros(rates.shape, int).at[0, 0].set((slot % 100 == 0) * 2 + (slot % 100 > 52))

    arrivals = qpsjax.ArrivalProcess(pulse, period=100)
    row = qpsjax.estimate("islip-1", ports=2, load=0.49, arrivals=arrivals, max_seconds=20)
    assert row.status == "converged" and row.mean_delay == pytest.approx(1 / 49)


def test_the_budget_ends_even_a_first_period():
    arrivals = qpsjax.ArrivalProcess(coins, period=2**24)
    row = qpsjax.estimate("best-of-1", **POINT, arrivals=arrivals, max_seconds=0.01)
    assert (row.status, row.mean_delay, row.measured_slots) == ("budget", None, 0)
