"""Every kind of run gives the rows that release 0.3.0 gave, and what it stored goes on.

That release wrote all of `tests/stored/0.3.0`. `numbers.jsonl` has the settings and rows of each
case, and `rows.pickle` the same rows. A directory has a case's first rows, and a checkpoint of each
of the others.

Intervals go through BLAS and libm, whose last bits depend on the CPU, so floats are compared to
nine digits. The fit of control variates can magnify those bits a billion times, which leaves six.
With AVX-512 and the libraries of that release, `EXACT=1` asks for every bit.
"""

import json
import os
import pickle
import shutil

import pytest

import qpsjax
from tests.conftest import ROOT
from tests.helpers import as_plain, numbers, quick_only

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

STORED = ROOT / "tests/stored/0.3.0"
CASES = {
    case["name"]: case
    for case in map(json.loads, (STORED / "numbers.jsonl").read_text().splitlines())
}
DIRECTORIES = [name for name in CASES if (STORED / name).is_dir()]
UNFINISHED = [name for name in DIRECTORIES if any(STORED.glob(f"{name}/checkpoints/*.npz"))]
PLAIN_RTOL, CONTROLLED_RTOL = (0, 0) if os.environ.get("EXACT") else (1e-9, 1e-6)
# The checkpoints claim this much time for compiling, which a row has only if it came from one.
STORED_COMPILE_SECONDS = 1000
# The release's intervals were too narrow for a trace, and too wide where backlogs swing together.
WRONG_INTERVALS = {"trace", "trace baseline", "optical trace", "frame", "frame stopping", "rotor"}


def by_path(value, path=""):
    """Nested dicts and lists as one dict, with keys such as `/0/flows/packets/2/3`."""
    if not isinstance(value, dict | list):
        return {path: value}
    entries = value.items() if isinstance(value, dict) else enumerate(value)
    found = {f"{path}/length": len(value)} if isinstance(value, list) else {}
    for key, entry in entries:
        found |= by_path(entry, f"{path}/{key}")
    return found


def is_end_of_an_interval(path):
    return path.endswith(("_low", "_high")) and "/size_" not in path


def assert_as_released(rows, released, *, intervals=True):
    """A row may have more fields than it had then."""
    found, wanted = by_path([numbers(row) for row in rows]), by_path(released)
    wanted = {
        path: value
        for path, value in wanted.items()
        if intervals or not is_end_of_an_interval(path)
    }
    rtol = CONTROLLED_RTOL if "controlled" in wanted.values() else PLAIN_RTOL
    assert {path: found.get(path, "missing") for path in wanted} == {
        path: pytest.approx(value, rel=rtol, abs=0) if isinstance(value, float) else value
        for path, value in wanted.items()
    }


def run(name, **more):
    settings = CASES[name]["settings"] | more
    return [qpsjax.capacity(**settings)] if "capacity" in name else qpsjax.sweep(**settings)


def finished_rows(name, loaded):
    """The released rows of the points that were loaded, in that order."""
    rows = {(row["scheduler"], row.get("load")): row for row in CASES[name]["rows"]}
    return [rows[row.scheduler, getattr(row, "load", None)] for row in loaded]


@pytest.fixture(autouse=True)
def beside_the_traffic_files(monkeypatch):
    monkeypatch.chdir(STORED)


@pytest.mark.parametrize("name", quick_only(CASES, {"trace baseline", "frame"}.__contains__))
def test_a_run_gives_the_released_rows(name):
    rows = run(name, replicas=8) if name == "exact trace" else run(name)  # It now needs only one.
    assert_as_released(rows, CASES[name]["rows"], intervals=name not in WRONG_INTERVALS)


@pytest.mark.parametrize(
    "name", quick_only(UNFINISHED, {"controlled", "trace", "frame", "own"}.__contains__)
)
def test_checkpoints_go_on_to_the_released_rows(name, tmp_path):
    out = shutil.copytree(STORED / name, tmp_path / "out")
    finished, checkpoints = qpsjax.load(out), len(list(out.glob("checkpoints/*.npz")))
    rows = run(name, out=out)
    assert_as_released(rows, CASES[name]["rows"], intervals=name not in WRONG_INTERVALS)
    assert sum(row.compile_seconds >= STORED_COMPILE_SECONDS for row in rows) == checkpoints
    assert all(as_plain(row) in as_plain(rows) for row in finished)
    assert as_plain(qpsjax.load(out)) == as_plain(rows) and not any(out.glob("checkpoints/*"))


def test_a_finished_search_is_not_run_again(tmp_path):
    out = shutil.copytree(STORED / "capacity", tmp_path / "out")
    assert run("capacity", out=out) == qpsjax.load(STORED / "capacity")


@pytest.mark.parametrize("name", DIRECTORIES)
def test_finished_rows_load(name):
    loaded = qpsjax.load(STORED / name)
    assert len(loaded) == (2 if name == "baseline" else 1)
    assert_as_released(loaded, finished_rows(name, loaded))


@pytest.mark.parametrize("name", DIRECTORIES)
def test_tables_load_without_their_points(name):
    loaded = qpsjax.load(STORED / name / "results.csv")
    released = finished_rows(name, loaded)
    assert_as_released(
        loaded, [{field: row[field] for field in row if field != "messages"} for row in released]
    )


@pytest.mark.parametrize("name", CASES)
def test_pickled_rows_open(name):
    rows = pickle.loads((STORED / "rows.pickle").read_bytes())[name]
    assert all(isinstance(row, qpsjax.Result | qpsjax.Capacity) and repr(row) for row in rows)
    assert_as_released(rows, CASES[name]["rows"])
