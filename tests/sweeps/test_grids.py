import csv
import dataclasses
import io
import json
import pickle
import shutil

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import qpsjax
from qpsjax.results import tables
from qpsjax.results.columns import as_rows
from qpsjax.settings.declared import SweepSettings
from qpsjax.settings.schedulers import resolve_all
from qpsjax.storage.store import key_of
from qpsjax.sweeps import planning
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:.* at load:RuntimeWarning")

STORED = ROOT / "tests/stored"
POINT = {"ports": 2, "load": 0.4, "slots": 256, "replicas": 2}
FLAGS = [f"--{name}={value}" for name, value in POINT.items()]


def waiting(parameters):
    """Serves the heavier diagonal of a 2 x 2 switch, once the backlog is above `level`."""

    def match(key, queues):
        straight = jnp.trace(queues) * parameters.get("bias", 1) >= jnp.trace(queues[::-1])
        outputs = jnp.where(straight, jnp.arange(2), 1 - jnp.arange(2))
        return jnp.where(queues.sum() > parameters["level"], outputs, -1)

    return match


def points_of(scheduler, **settings):
    return planning.plan(SweepSettings(scheduler, **POINT | settings)).points


def parameters_of(scheduler, **settings):
    return [point.parameters for point in points_of(scheduler, **settings)]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    family, out = (
        qpsjax.grid(waiting, level=[0.0, 1.5, 3.0], bias=[1, 2]),
        tmp_path_factory.mktemp("a"),
    )
    return qpsjax.sweep([family, "islip-1"], **POINT, baseline=family[0], out=out), out


def test_each_combination_runs_with_its_own_values(study):
    rows, _ = study
    wanted = [{"level": level, "bias": bias} for level in (0.0, 1.5, 3.0) for bias in (1, 2)]
    assert [row.parameters for row in rows] == [*wanted, {"rounds": 1}]
    assert rows[3].scheduler == "waiting(level=1.5, bias=2)"
    assert rows[0].delay_difference == 0 and rows[3].baseline == rows[0].scheduler
    assert len({row.mean_delay for row in rows[:6]}) == 6
    assert qpsjax.estimate(waiting(wanted[3]), **POINT).mean_delay == rows[3].mean_delay


def test_floats_share_a_program_and_other_values_come_as_they_are():
    seen = []

    def make(parameters):
        seen.append((type(parameters["rounds"]), parameters["mode"], parameters["weigh"]))
        return waiting(parameters)

    family = qpsjax.grid(
        make, level=np.linspace(0.1, 0.4, 4), rounds=np.array([1, 3]), mode=None, weigh=[jnp.sqrt]
    )
    points = points_of(family)
    assert len(points) == 8 and len({point.program for point in points}) == 2
    assert set(seen) == {(int, None, jnp.sqrt)}
    assert points[4].scheduler.name == "make(level=0.3, rounds=1, mode=None, weigh=sqrt)"
    assert points_of(pickle.loads(pickle.dumps(qpsjax.grid(waiting, level=0.5))))


def test_a_grid_of_built_ins_runs_as_they_do():
    (point,) = points_of(qpsjax.grid(lambda given: f"qps-{given['r']}", r=2))
    assert point.program.scheduler is qpsjax.scheduler("qps-2") and point.parameters == {"r": 2}


def test_parameters_are_columns_wherever_rows_go(study):
    rows, out = study
    for frame in pd.DataFrame(rows), pd.read_csv(out / "results.csv"):
        assert frame["level"].tolist()[:6] == [0, 0, 1.5, 1.5, 3, 3]
        assert frame["rounds"].isna().tolist() == [True] * 6 + [False]
    rebuilt = [qpsjax.Result(**dataclasses.asdict(row)) for row in rows]
    copies = qpsjax.load(out), qpsjax.load(out / "results.csv"), pickle.loads(pickle.dumps(rows))
    for copy in (rebuilt, *copies):
        assert copy == rows and set(copy) == set(rows)
        assert repr([row.parameters for row in copy]) == repr([row.parameters for row in rows])
    assert dataclasses.replace(rows[0], level=9.0) != rows[0]


def test_the_command_line_names_the_same_grid(study, cli, tmp_path):
    rows, out = study[0], shutil.copytree(study[1], tmp_path / "out")
    code, text, _ = cli(
        "run",
        f"--scheduler={__name__}:waiting(level=0:3:1.5, bias=1,2),islip-1",
        f"--baseline={__name__}:waiting(level=0, bias=1)",
        *FLAGS,
        f"--out={out}",
        "--format=json",
    )
    assert code == 0 and json.loads(text) == as_rows(rows)  # with their timings, so none ran again
    repeated = cli("run", f"--flagfile={out}/repeat.flags", f"--out={out}")
    assert repeated[0] == 0 and "waiting(level=1.5, bias=2)" in repeated[1]


FAMILY = qpsjax.grid(waiting, level=[0.0, 1.0])


def test_a_module_may_hold_a_grid():
    names = [named.name for named in resolve_all(f"islip,{__name__}:FAMILY")]
    assert names == ["islip", "waiting(level=0.0)", "waiting(level=1.0)"]


def test_released_columns_keep_their_places():
    released = (STORED / "0.3.0/frame/results.csv").read_text().splitlines()[0].split(",")
    rows = as_rows(qpsjax.load(STORED / "0.3.0/frame"))
    assert next(csv.reader(io.StringIO(tables.as_csv(rows)))) == [
        *released,
        *("solver", "power", "slots"),
    ]
    assert tables.formatted(rows, "table", 999).splitlines()[0].split()[-1] == "seconds"


@pytest.mark.parametrize("source", ["", "results.csv"])
def test_rows_of_earlier_releases_get_what_their_labels_spell(source):
    def loaded(name):
        return qpsjax.load(STORED / "0.3.0" / name / source)[0].parameters

    assert loaded("frame") == {"solver": "auto", "power": 1.0, "slots": 20}
    assert loaded("own") == {}
    searches = qpsjax.load(ROOT / "runs/capacity")
    assert {row.parameters.get("rounds") for row in searches if row.scheduler == "qps-3"} == {3}


def test_points_that_were_stored_without_parameters_get_them_from_the_same_sweep(tmp_path):
    given = qpsjax.Parametric(waiting, {"level": 0.5})
    row = qpsjax.estimate(given, **POINT, out=tmp_path)
    (path,) = tmp_path.glob("points/*.json")
    stored = json.loads(path.read_text())
    del stored["point"]["parameters"]
    path.write_text(json.dumps(stored | {"checksum": key_of(stored["point"])}))
    assert qpsjax.load(tmp_path)[0].parameters == {}
    assert qpsjax.estimate(given, **POINT, out=tmp_path) == row and row.level == 0.5


def test_a_parameter_is_no_measure_beside_the_ends_of_another_interval(study):
    row = qpsjax.Result(**vars(study[0][-1]), ci=1, loss=2)
    assert (row.parameters, row.measures) == ({"rounds": 1, "ci": 1, "loss": 2}, {})


def test_the_options_of_built_ins_and_hold_rules():
    assert parameters_of(["mwm:power=0.5", "best-of-4", "islip"], hold="variable:power=0.8") == [
        {"solver": "auto", "power": 0.5, "hold_power": 0.8},
        {"draws": 4, "hold_power": 0.8},
        {"hold_power": 0.8},
    ]
    assert parameters_of({"mine": "qps-2:replacement=false", "qps-3": waiting({"level": 0})}) == [
        {"rounds": 2, "sampler": "auto", "accept": "longest", "replacement": False},
        {},
    ]


@pytest.mark.parametrize(
    ("given", "columns"),
    [
        (0.1, {"parameter": 0.1}),
        ([1, True], {"parameter_0": 1, "parameter_1": True}),
        ({"w": {"a b": np.array([[0.5, 2]])}}, {"w_a_b_0_0": 0.5, "w_a_b_0_1": 2.0}),
        ({"layer": np.zeros(99), "rate": 0.3}, {"rate": 0.3}),
        ({"load": 1, "lambda": 2}, {"scheduler_lambda": 2, "scheduler_load": 1}),
        ({"x": 1, "x_high": 2, "x_low": 0}, {"scheduler_x": 1, "x_high": 2, "x_low": 0}),
    ],
)
def test_the_numbers_of_a_parametric(given, columns):
    assert parameters_of(qpsjax.Parametric(lambda _: waiting({"level": 0}), given)) == [columns]


@pytest.mark.parametrize(
    "value",
    [*["=1+1", "007", "1e3", "nan", "True", "", "'a", "a,\nb", "1_0", "-x"], -2, -0.5, 1e-9, False],
    ids=repr,
)
def test_a_value_comes_back_from_csv_as_it_was(value, study, tmp_path):
    row = qpsjax.Result(**vars(study[0][0]), mode=value)
    (path := tmp_path / "results.csv").write_text(text := tables.as_csv(as_rows([row])))
    assert repr(qpsjax.load(path)[0].mode) == repr(value)
    assert list(csv.reader(io.StringIO(text)))[1][-1][0] not in "=-" or not isinstance(value, str)


def test_a_search_for_each_scheduler_of_a_grid(tmp_path):
    family = qpsjax.grid(waiting, level=[0.0, 2.0])
    rows = qpsjax.capacity(family, ports=2, bracket=0.5, max_seconds=0.2, out=tmp_path)
    assert [row.parameters for row in rows] == [{"level": 0.0}, {"level": 2.0}]
    assert qpsjax.load(tmp_path) == qpsjax.load(tmp_path / "results.csv") == rows


@pytest.mark.parametrize(
    ("make", "given", "message"),
    [
        (waiting, {}, "needs a parameter"),
        (waiting, {"load": [0.5]}, "column load is taken"),
        (waiting, {"parameters": 1}, "is taken"),
        (waiting, {"a": 1, "a_low": 0, "a_high": 2}, "column a is taken"),
        (waiting, {"load_low": 0, "load_high": 2}, "column load_low is taken"),
        (waiting, {"stable": True}, "column stable is taken"),
        (waiting, {"a b": 1}, "cannot name a column"),
        (waiting, {"level": []}, "no values"),
        (waiting, {"level": [1.0, np.inf]}, "must be finite"),
        (waiting, {"level": [1e60]}, "must be finite"),
        (waiting, {"level": [1, "1"]}, "two values are called 1"),
        (waiting, {"level": [lambda q: q]}, "pass a dict"),
        (waiting, {"a": range(400), "b": range(400)}, "at most"),
        ("qps", {"rounds": 1}, "function of one dict"),
        (lambda level: waiting, {"level": 1}, "function of one dict"),
        (lambda a, b: waiting, {"a": 1, "b": 2}, "function of one dict"),
    ],
)
def test_a_bad_grid_is_refused(make, given, message):
    with pytest.raises(qpsjax.InputError, match=message):
        qpsjax.grid(make, **given)


@pytest.mark.parametrize(
    ("arguments", "more", "message"),
    [
        ("(level=1, seed=2)", {}, "column seed is taken"),
        ("(level=1, gamma=2)", {"hold": "adaptive"}, "column gamma is taken"),
        ("(level=1)", {"measure": {"level": lambda slot: 1}}, "a parameter's"),
        ("(level=1, level=2)", {}, "twice"),
        ("(level=1,)", {}, "lacks a name or a value"),
        ("(2, level=1)", {}, "lacks a name or a value"),
        ("(level=1,2", {}, "write a grid as"),
        ("(level=1)", {"baseline": "waiting(level=2)"}, r"such as 'waiting\(level=1\)'"),
        ("(level=3:1:1)", {}, "is empty"),
        ("(level=1)", {"baseline": f"{__name__}:waiting(level=1,2)"}, "baseline: .* names 2"),
    ],
)
def test_a_bad_grid_in_text_is_refused_before_any_work(arguments, more, message):
    with pytest.raises(qpsjax.InputError, match=message):
        points_of(f"{__name__}:waiting{arguments}", **more)


def test_a_longer_list_keeps_the_labels_of_the_shorter():
    short, long = (qpsjax.grid(waiting, level=levels) for levels in ([1, 2], [1, 1.5, 2]))
    assert {point.key for point in points_of(short)} < {point.key for point in points_of(long)}


def test_rows_have_the_same_fields_so_that_they_fit_one_csv_file(study):
    rows, out = study
    for found in rows, qpsjax.load(out):
        assert len({tuple(dataclasses.asdict(row)) for row in found}) == 1
    declared = [field.name for field in dataclasses.fields(qpsjax.Result)]
    assert list(dataclasses.asdict(qpsjax.estimate("islip-1", **POINT))) == declared


def test_a_parameter_may_be_none_or_be_called_cls():
    family = qpsjax.grid(lambda given: "islip-1", cls=[None, 1])
    assert [row.parameters for row in qpsjax.sweep(family, **POINT)] == [{"cls": None}, {"cls": 1}]


def test_a_traced_float_cannot_go_into_a_name():
    with pytest.raises(qpsjax.InputError, match="list the built-ins by name"):
        points_of(qpsjax.grid(lambda given: f"mwm:power={given['a']}", a=[0.5, 1.0]))
