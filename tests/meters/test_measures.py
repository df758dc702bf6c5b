import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import qpsjax
from qpsjax.engine.devices import find_hardware
from qpsjax.metrics import METRICS
from qpsjax.sweeps import session
from tests.blocks.test_blocks import EXAMPLES
from tests.helpers import DEVIATIONS, SIGNIFICANCE, compilations, numbers
from tests.storage.test_resuming import SETTINGS, interrupt
from validation import exact

POINT = {"ports": 4, "load": 0.5}
SHORT = POINT | {"slots": 256, "replicas": 2}
SURE = {"confidence": 1 - SIGNIFICANCE}
OF_A_VOQ = {
    "is_busy": lambda slot: slot.queues[0, 1] > 0,
    "decay": lambda slot: jnp.exp(-slot.queues / 2).mean(),
}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(scope="module")
def rows():
    return qpsjax.sweep("best-of-1", **POINT, **SURE, measure=OF_A_VOQ, baseline="mwm", rtol=0.04)


def test_means_are_those_of_a_geo_geo_1_queue(rows):
    lengths = exact.voq_lengths(0.5 / 4, 1 / 4)
    truth = {"is_busy": 1 - lengths[0], "decay": lengths @ np.exp(-np.arange(len(lengths)) / 2)}
    assert rows[0].status == "converged"
    for name, (mean, low, high, *_) in rows[0].measures.items():
        assert low < truth[name] < high and max(high - mean, mean - low) <= 0.04 * mean


def test_a_baseline_gives_paired_differences(rows):
    own, base = (row.measures["is_busy"] for row in rows)
    assert own.difference == own.mean - base.mean and 0 < own.difference_low < own.difference
    assert own.difference_high - own.difference < (own.high - own.low) + (base.high - base.low)
    assert base[3:] == (0, 0, 0)


def test_rows_have_them_as_columns(rows):
    assert pd.DataFrame(rows)["decay_high"].tolist() == [r.measures["decay"].high for r in rows]
    assert pickle.loads(pickle.dumps(rows[0])) == rows[0] != dataclasses.replace(rows[0], decay=2)
    assert isinstance(rows[0], qpsjax.Result) and "is_busy 0.4" in repr(rows[0])
    assert "<th>decay_difference</th>" in rows._repr_html_()
    (axes,) = qpsjax.plot(rows, metric="decay").axes
    drawn = {float(y) for line in axes.lines for y in line.get_ydata()}
    assert axes.get_ylabel() == "decay" and {row.decay for row in rows} <= drawn


def test_every_metric_has_its_fields():
    columns = {name for m in METRICS.values() for name in (*m.columns, *m.difference)}
    fields = {
        field.name for row in (qpsjax.Result, qpsjax.Drain) for field in dataclasses.fields(row)
    }
    assert columns - fields == set(METRICS["scaled_backlog"].columns)


def counting(key, queues):
    return qpsjax.match("qps-1", key, queues)


COUNTER = (lambda ports: 0, lambda n, key, queues: (n + 1, counting(key, queues)))


@pytest.mark.parametrize(
    "scheduler", [COUNTER, qpsjax.Parametric(lambda _: COUNTER, 1.0)], ids=["own", "parametric"]
)
def test_a_slot_shows_what_it_is_said_to(scheduler):
    measure = {
        "came": lambda slot: slot.arrivals.sum(),
        "number": lambda slot: slot.number,
        "steps": lambda slot: slot.scheduler_state - slot.number,
        "below": lambda slot: -slot.queues.sum() / 4,
    }
    row = qpsjax.estimate(scheduler, **POINT, slots=300, warmup=0, replicas=1, measure=measure)
    film = qpsjax.record(scheduler, **POINT, slots=300)
    assert row.came == ((film.outputs >= 0).sum() + film.backlog[-1]) / 300
    assert (row.number, row.steps, row.below) == (149.5, 1, -film.backlog.mean() / 4)
    assert "number is still drifting" in row.note
    (axes,) = qpsjax.plot(row, metric="below").axes
    assert axes.get_ylim()[0] < row.below < axes.get_ylim()[1]


def test_what_never_happens_has_a_width_and_ends():
    never = {"flood": lambda slot: slot.queues.sum() > 1000, "nought": lambda slot: 0.0}
    own, _ = qpsjax.sweep("qps-1", **POINT, measure=never, baseline="islip", rtol=0.1)
    assert own.status == "converged" and own.flood == own.flood_low == 0 < own.flood_high <= 1e-4
    assert own.nought_low < own.nought == 0 < own.nought_high
    assert own.flood_difference_low < 0 < own.flood_difference_high


def test_a_mean_of_zero_ends():
    lead = {"lead": lambda slot: slot.queues[0].sum() - slot.queues[1].sum()}
    row = qpsjax.estimate("qps-1", **POINT, **SURE, measure=lead, rtol=0.1)
    assert row.status == "converged" and row.lead_low < 0 < row.lead_high


def test_a_measure_that_settles_late_gets_its_own_warm_up():
    late = {"late": lambda slot: 1 - jnp.exp(-slot.number / 3000)}
    row = qpsjax.estimate("qps-1", **POINT, measure=late, rtol=0.2)
    assert row.status == "converged" and row.late_low <= 1 <= row.late_high


def test_stop_on_names_what_must_be_precise():
    point = POINT | {"load": 0.6, "buffer": 6, "rtol": 0.05, "measure": "longest_queue"}
    usual, patient = (qpsjax.estimate("qps-1", **point, stop_on=s) for s in (None, "loss_rate"))
    assert (
        patient.loss_high <= 1.05 * patient.loss_rate and usual.loss_high > 1.05 * usual.loss_rate
    )
    assert patient.longest_queue_low < patient.longest_queue < patient.longest_queue_high


def test_a_traces_idle_slots_count():
    trace = pd.DataFrame({"time": [10, 5009], "src": [0, 1], "dst": [1, 0], "packets": [3, 1]})
    row = qpsjax.estimate("islip", arrivals="trace", pattern=trace, measure="matching_size")
    assert (row.makespan, row.matching_size) == (5000, 4 / 5000)


@pytest.mark.slow
def test_floats_do_not_depend_on_devices_or_interruptions(tmp_path):
    settings = (
        SETTINGS | POINT | {"scheduler": "qps-1", "replicas": 4, "measure": OF_A_VOQ, "rtol": 0.02}
    )
    whole = qpsjax.estimate(**settings, devices=1)
    interrupt(2, **settings, out=tmp_path)
    assert numbers(qpsjax.estimate(**settings, out=tmp_path)) == numbers(whole)


def test_an_edited_measure_is_never_stale(tmp_path):
    limit = [0]
    settings = SHORT | {"measure": {"over": lambda slot: slot.queues.sum() > limit[0]}}
    first = qpsjax.estimate(**settings, out=tmp_path)
    before = compilations()
    assert qpsjax.estimate(**settings).over == first.over and compilations() == before
    assert qpsjax.load(tmp_path) == qpsjax.load(tmp_path / "results.csv") == [first]
    limit[0] = 3
    assert qpsjax.estimate(**settings).over < first.over
    with pytest.raises(qpsjax.InputError, match="a different measure over"):
        qpsjax.estimate(**settings, out=tmp_path)
    with pytest.raises(qpsjax.InputError, match="with measure"):
        qpsjax.estimate(**SHORT, out=tmp_path)


@pytest.mark.slow
def test_the_command_line_loads_and_draws_them(cli, tmp_path):
    (tmp_path / "own.py").write_text("def first(slot):\n    return slot.queues[0].sum()\n")
    flags = "--ports=4", "--load=0.3,0.5", "--slots=2000", f"--out={tmp_path / 'out'}"
    code, out, _ = cli(
        "run", *flags, f"--measure=matching_size,{tmp_path}/own.py:first", "--format=csv"
    )
    assert code == 0 and "matching_size_high,first,first_low,first_high,estimator" in out
    for row in qpsjax.load(tmp_path / "out"):
        assert row.matching_size == pytest.approx(4 * row.throughput)
        assert abs(row.first - row.mean_backlog / 4) < DEVIATIONS * (row.first_high - row.first)
    assert cli("plot", tmp_path / "out", "--metric=first")[0] == 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"measure": lambda slot: 1}, "a lambda has no name"),
        ({"measure": "longest"}, "unknown value 'longest'; valid: matching_size"),
        ({"measure": {"a b": jnp.sum}}, "cannot name a column"),
        ({"measure": {"load": jnp.sum}}, "the column load"),
        ({"measure": {"ci": jnp.sum}}, "the column ci_high"),
        ({"measure": {"a": jnp.sum, "a_low": jnp.sum}}, "the column a_low"),
        ({"measure": {"a": lambda: 1}}, "a function of one argument"),
        ({"measure": {"a": lambda slot: slot.queues}}, r"one number.*int32\[4, 4\]"),
        ({"measure": {"a": lambda slot: None}}, "one number"),
        ({"measure": {"a": lambda slot: slot.queue}}, "a cannot be traced.*queue"),
        ({"measure": {"a": lambda slot: int(slot.number)}}, "a cannot be traced by JAX"),
        ({"stop_on": "loss_rate"}, "needs a run with --buffer"),
        ({"stop_on": "throughput"}, "no interval for 'throughput'; valid: mean_delay"),
        ({"stop_on": "mean_delay", "slots": 10}, "for automatic stopping"),
    ],
)
def test_bad_settings_are_refused_before_any_work(settings, words, tmp_path):
    with pytest.raises(qpsjax.InputError, match=words):
        qpsjax.estimate(**POINT, **settings, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_nan_stops_the_run():
    with pytest.raises(qpsjax.InputError, match="part gave NaN"):
        qpsjax.estimate(**SHORT, measure={"part": lambda s: s.queues.max() / s.queues.sum()})


@pytest.mark.slow
def test_64_bit_numbers_are_summed_or_refused():
    with jax.enable_x64():
        assert qpsjax.estimate(**SHORT, measure={"a": lambda s: -jnp.int64(2**31)}).a == -(2**31)
        with pytest.raises(qpsjax.InputError, match="32 bits cannot hold"):
            qpsjax.estimate(**SHORT, measure={"a": lambda s: jnp.int64(2**40)})


@pytest.mark.slow
def test_unrolled_slots_of_an_accelerator_measure_the_same(monkeypatch):
    def measured():
        corner = {"corner": lambda slot: slot.queues[0, 1]}
        return qpsjax.estimate(EXAMPLES["qps3"], **SHORT, measure=corner)

    on_a_cpu = measured()
    monkeypatch.setattr(session, "find_hardware", lambda *_: find_hardware()._replace(is_cpu=False))
    unrolled = measured()
    assert unrolled.measures == on_a_cpu.measures and on_a_cpu.measures["corner"].mean > 0
    assert unrolled.mean_delay == on_a_cpu.mean_delay
