"""What release 0.1.0 offered still works. The files in tests/stored were written by it."""

import dataclasses
import functools
import inspect
import json
import pickle
import subprocess
import sys

import pytest

import qpsjax
from qpsjax.cli.definitions import COMMANDS
from tests.conftest import ROOT

STORED = ROOT / "tests/stored"
INTERFACE = json.loads((STORED / "interface-0.1.0.json").read_text())
NUMBERS = list(map(json.loads, (STORED / "numbers-0.1.0.jsonl").read_text().splitlines()))
# These two models have the same law as before, from other draws. qps-serena had a wrong tie rule.
SAME_DRAWS = [
    case
    for case in NUMBERS
    if case["settings"].get("arrivals") not in ("independent", "markov")
    and case["settings"].get("scheduler") != "qps-serena"
]


def test_names_fields_and_flags():
    assert all(name in qpsjax.__all__ and hasattr(qpsjax, name) for name in INTERFACE["names"])
    for name, fields in INTERFACE["fields"].items():
        assert set(fields) <= {field.name for field in dataclasses.fields(getattr(qpsjax, name))}
    for name, flags in INTERFACE["flags"].items():
        assert set(flags) <= COMMANDS[name].flags.keys()


@pytest.mark.parametrize("name", INTERFACE["parameters"])
def test_parameters_keep_their_place_and_default(name):
    now = inspect.signature(functools.reduce(getattr, name.split("."), qpsjax)).parameters
    for place, (parameter, (kind, *default)) in enumerate(INTERFACE["parameters"][name].items()):
        assert now[parameter].kind.name == kind
        assert kind == "KEYWORD_ONLY" or list(now)[place] == parameter
        assert not default or [json.loads(json.dumps(now[parameter].default))] == default


@pytest.mark.parametrize(
    "program",
    [
        "from qpsjax.front.readers import read_chain as c, read_matrix as m",
        "c, m = qpsjax.front.readers.read_chain, qpsjax.front.readers.read_matrix",
    ],
)
def test_the_readers_old_path(program):
    script = f"""import qpsjax
{program}
assert (c, m) == (qpsjax.read_chain, qpsjax.read_matrix)
assert qpsjax.errors.InputError is qpsjax.InputError
from qpsjax.front.cli.main import main
assert main(["--version"]) == 0
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_pickled_result_opens():
    result = pickle.loads((STORED / "result-0.1.0.pickle").read_bytes())
    assert isinstance(result, qpsjax.Result) and dataclasses.asdict(result)["measured_slots"] == 100


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "case", SAME_DRAWS, ids=lambda case: " ".join(map(str, case["settings"].values()))
)
def test_a_fixed_run_gives_the_same_numbers(case):
    result = qpsjax.estimate(**case["settings"])
    for name, value in case["figures"].items():
        assert getattr(result, name) == (value and pytest.approx(value, rel=1e-12))
