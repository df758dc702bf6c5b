import dataclasses
import shutil

import pytest

import qpsjax
from qpsjax.estimation.capacity import Probing
from qpsjax.results import tables
from qpsjax.settings.declared import CapacitySettings
from qpsjax.sweeps import capacities, refining, runner
from tests.conftest import ROOT
from tests.helpers import numbers, slow
from tests.project.test_released_runs import CASES, STORED
from tests.storage.test_resuming import FLAGS, SETTINGS, interrupt

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def sweep(**settings):
    return qpsjax.sweep(**SETTINGS | settings)


def same_numbers(first, second):
    return list(map(numbers, first)) == list(map(numbers, second))


def precision(row):
    return (row.ci_high - row.mean_delay) / row.mean_delay


@pytest.fixture
def loads_run(monkeypatch):
    """`loads_run()` gives the loads that have been simulated since its last call."""
    loads, step = set(), runner.step
    monkeypatch.setattr(runner, "step", lambda runs: (loads.add(runs[0].traffic.load), step(runs)))

    def take():
        taken = set(loads)
        loads.clear()
        return taken

    return take


def test_only_the_rows_that_fall_short_run_again(tmp_path, loads_run):
    wide, narrow = sorted(sweep(load=[0.3, 0.5], out=tmp_path), key=precision, reverse=True)
    tighter = {
        "load": [wide.load, narrow.load, 0.4],
        "rtol": (precision(wide) + precision(narrow)) / 2,
    }
    loads_run()
    refined, kept, added = rows = sweep(**tighter, out=tmp_path)
    assert loads_run() == {wide.load, 0.4} and kept == narrow
    assert sweep(**tighter, out=tmp_path) == rows == qpsjax.load(tmp_path)
    assert sweep(**tighter | {"rtol": 0.2}, out=tmp_path) == rows and not loads_run()
    assert same_numbers([refined, added], sweep(**tighter | {"load": [wide.load, 0.4]}))


@pytest.mark.parametrize(
    "more",
    [
        {"rtol": 0.02},
        {"rtol": None, "atol": 0.02},
        {"min_slots": "2000N^2"},
        {"stop_on": "p99_delay"},
    ],
    ids=str,
)
def test_a_refined_row_is_that_of_a_new_directory(more, tmp_path):
    (first,) = sweep(load=0.5, out=tmp_path)
    refined = sweep(load=0.5, **more, out=tmp_path)
    assert refined[0].measured_slots > first.measured_slots
    assert same_numbers(refined, sweep(load=0.5, **more))


def test_an_unstable_or_empty_row_needs_no_precision(tmp_path, loads_run):
    empty, unstable = rows = sweep(load=[0, 0.9], out=tmp_path)
    assert unstable.status == "unstable" and loads_run()
    assert sweep(load=[0, 0.9], rtol=0.001, out=tmp_path) == rows and not loads_run()
    least = unstable.measured_slots + 1
    kept, longer = sweep(load=[0, 0.9], min_slots=least, out=tmp_path)
    assert kept == empty and longer.status == "unstable" and longer.measured_slots >= least


def test_an_interruption_loses_no_row(tmp_path):
    rows = sweep(load=[0.5, 0.6], out=tmp_path)
    interrupt(2, load=[0.5, 0.6], rtol=0.01, out=tmp_path)
    assert any(tmp_path.glob("checkpoints/*.npz"))
    assert qpsjax.load(tmp_path) == rows == sweep(load=[0.5, 0.6], out=tmp_path)
    assert same_numbers(qpsjax.load(tmp_path / "results.csv"), rows)
    resumed = sweep(load=[0.5, 0.6], rtol=0.01, out=tmp_path)
    assert same_numbers(resumed, sweep(load=[0.5, 0.6], rtol=0.01))
    assert not any(tmp_path.glob("checkpoints/*"))


def test_a_budget_too_small_to_catch_up_keeps_the_old_figures(tmp_path, loads_run):
    (old,) = sweep(load=0.6, out=tmp_path)
    hasty = {"load": 0.6, "rtol": 0.01, "max_seconds": 0.001, "out": tmp_path}
    with pytest.warns(RuntimeWarning, match="of an earlier run, which was converged.*max_seconds"):
        (row,) = sweep(**hasty)
    assert numbers(row) == numbers(old) | {"status": "budget", "note": row.note}
    loads_run()
    assert sweep(**hasty) == [row] == qpsjax.load(tmp_path)
    assert sweep(load=0.6, out=tmp_path) == [old] == qpsjax.load(tmp_path) and not loads_run()
    assert same_numbers(sweep(**hasty | {"max_seconds": None}), sweep(load=0.6, rtol=0.01))


def test_looser_settings_finish_a_row_that_ran_out(tmp_path, loads_run):
    (old,) = sweep(load=0.5, out=tmp_path)
    interrupt(8, load=0.5, rtol=1e-5, out=tmp_path)
    spent = {"load": 0.5, "max_seconds": 0.001, "out": tmp_path}
    (short,) = sweep(**spent, rtol=1e-5)
    assert short.status == "budget" and precision(short) < precision(old) and loads_run()
    assert sweep(**spent, rtol=1e-4) == [short] and not loads_run()
    (row,) = sweep(**spent)
    assert (row.status, row.note) == ("converged", "")
    assert row.measured_slots >= short.measured_slots


def test_measures_are_refined_and_kept(tmp_path, loads_run):
    measure = {
        "longest": lambda slot: slot.queues.max(),
        "tilt": lambda s: s.queues[0, 0] - s.queues[1, 1],
    }
    point = {"load": 0.5, "measure": measure, "tails": False}
    sweep(**point, rtol=0.2, stop_on="mean_delay", out=tmp_path)
    rows = sweep(**point, rtol=0.02, out=tmp_path)
    assert same_numbers(rows, sweep(**point, rtol=0.02)) and loads_run()
    assert rows[0].tilt_low < 0 < rows[0].tilt_high  # so no share of its mean could be met
    assert sweep(**point, rtol=0.03, stop_on="tilt,longest", out=tmp_path) == rows
    assert not loads_run()


@pytest.mark.slow
def test_narrow_intervals_do_not_excuse_too_few_large_messages(tmp_path):
    (sizes := tmp_path / "sizes.txt").write_text("1 0.995\n23 0.995\n24 1\n")
    point = {"load": 0.3, "arrivals": "messages", "sizes": sizes, "tails": False}
    (first,) = sweep(**point, rtol=0.2, out=tmp_path / "out")
    ends = [
        ("mean_delay", "ci_high"),
        ("mean_completion", "completion_high"),
        ("mean_slowdown", "slowdown_high"),
    ]
    shown = 1.01 * max(getattr(first, high) / getattr(first, mean) - 1 for mean, high in ends)
    refined = sweep(**point, rtol=shown, out=tmp_path / "out")
    assert refined[0].measured_slots > first.measured_slots
    assert same_numbers(refined, sweep(**point, rtol=shown))


def test_the_command_refines_and_says_so(cli, tmp_path):
    command = ("run", *FLAGS, "--load=0,0.5", f"--out={tmp_path}")
    assert "refining" not in cli(*command)[2]
    code, _, said = cli(*command, "--rtol=0.02")
    assert code == 0 and "refining 1 of 2 stored points" in said
    row = tables.read_results(tmp_path, "")[1]
    assert row["ci_high"] <= 1.02 * row["mean_delay"]


@pytest.mark.parametrize(
    ("stored", "estimator"), [slow("format-1", "plain"), ("format-2", "controlled")]
)
def test_an_earlier_format_is_refined(stored, estimator, tmp_path):
    """It holds a finished point and a checkpoint."""
    out = shutil.copytree(ROOT / "tests/stored" / stored, tmp_path / "out")
    (old,) = qpsjax.load(out)
    assert sweep(load=0.5, rtol=1.01 * precision(old), out=out) == [old]
    tighter = {"load": [0.5, 0.6], "rtol": 0.9 * precision(old)}
    assert same_numbers(sweep(**tighter, out=out), sweep(**tighter, estimator=estimator))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["baseline", "messages"])
def test_the_rows_of_release_0_3_are_refined(name, tmp_path, monkeypatch):
    monkeypatch.chdir(STORED)
    out = shutil.copytree(STORED / name, tmp_path / "out")
    old = qpsjax.load(out)
    tighter = CASES[name]["settings"] | {
        "load": old[0].load,
        "rtol": 0.9 * min(map(precision, old)),
    }
    assert same_numbers(qpsjax.sweep(**tighter, out=out), qpsjax.sweep(**tighter))


@pytest.mark.slow
def test_a_search_narrows_its_bracket_and_never_widens_it(tmp_path, loads_run):
    out, settings = tmp_path / "out", CASES["capacity"]["settings"]
    shutil.copytree(STORED / "capacity", out)
    narrow = qpsjax.capacity(**settings | {"bracket": 0.02}, out=out)
    assert 1.0 not in loads_run() and narrow.stable_high - narrow.stable_low < 0.0201
    assert qpsjax.capacity(**settings, out=out) == narrow and not loads_run()
    assert qpsjax.load(out) == [narrow]
    (old,) = qpsjax.load(STORED / "capacity")
    assert old.stable_low <= narrow.max_stable_load <= old.stable_high


def test_a_load_that_only_levelled_off_counts_for_no_narrower_bracket():
    (first,) = capacities.plan(CapacitySettings(ports=4)).points

    def holds(record, tolerance):
        rule = Probing(confidence=0.98, growth_tolerance=tolerance)
        return refining.satisfies(record, dataclasses.replace(first, load=0.6, rule=rule))

    levelled = {"figures": {"status": "converged"}, "goal": {"growth_tolerance": 0.002}}
    assert [holds(levelled, tolerance) for tolerance in (0.001, 0.002, 0.003)] == [0, 1, 1]
    assert not holds({"figures": levelled["figures"]}, 0.003)
    for figures in ({"status": "unstable"}, {"status": "converged", "ci_high": 9.0}):
        assert holds(levelled | {"figures": figures}, 0.001)


@pytest.mark.parametrize(
    ("stored", "message"),
    [("frame", "with slots 3000, not the default"), ("trace", "from a trace, not from a model")],
)
def test_runs_of_another_kind_are_still_refused(stored, message, tmp_path):
    out = shutil.copytree(STORED / stored, tmp_path / "out")
    with pytest.raises(qpsjax.InputError, match=message):
        qpsjax.estimate(ports=4, load=0.5, replicas=3, out=out)
