"""What release 0.4.0 stored of a whole study opens, and goes on to the rows that it gave."""

import json
import shutil

import pytest

import qpsjax
from tests.conftest import ROOT
from tests.helpers import as_plain, quick_only
from tests.project.test_released_runs import assert_as_released
from tests.storage.study import CASES

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
STORED = ROOT / "tests/stored/0.4.0"
LINES = map(json.loads, (STORED / "numbers.jsonl").read_text().splitlines())
ROWS = {line["name"]: line["rows"] for line in LINES}


@pytest.fixture(autouse=True)
def beside_the_trace(monkeypatch):
    monkeypatch.chdir(STORED)


@pytest.mark.parametrize("name", CASES)
def test_finished_rows_load(name):
    assert_as_released(qpsjax.load(STORED / name), ROWS[name][:-1])


@pytest.mark.parametrize("same_code", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", quick_only(CASES, {"held", "drain"}.__contains__))
def test_it_goes_on_and_keeps_what_was_finished(name, same_code, tmp_path):
    out, (run, settings) = shutil.copytree(STORED / name, tmp_path / "out"), CASES[name]
    finished, rows = qpsjax.load(out), run(**settings, out=out, same_code=same_code)
    assert as_plain(rows[:-1]) == as_plain(finished) and not any(out.glob("checkpoints/*"))
    assert as_plain(qpsjax.load(out)) == as_plain(rows)
    if name == "drain":  # which now runs more demands
        (new,) = run(**settings | {"packets": rows[-1].packets})
        assert (rows[-1].makespan, rows[-1].replicas) == (new.makespan, new.replicas)
    else:  # The intervals of a replay were too narrow.
        assert_as_released(rows, ROWS[name], intervals=name != "replay")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["grid", "capacity", "drain"])
def test_other_code_under_the_same_names_is_refused(name, tmp_path):
    def steered(parameters):
        return lambda key, queues: qpsjax.match("pim-1", key, queues)

    def patient(key, queues):
        return qpsjax.Hold(qpsjax.max_weight_matching(key, queues), queues.max())

    out, (run, settings) = shutil.copytree(STORED / name, tmp_path / "out"), CASES[name]
    other = patient if name == "drain" else qpsjax.grid(steered, least=[0.0, 1.0], rounds=2)
    with pytest.raises(qpsjax.InputError, match="different scheduler"):
        run(**settings | {"scheduler": other}, out=out)
    assert as_plain(qpsjax.load(out)) == as_plain(qpsjax.load(STORED / name))
