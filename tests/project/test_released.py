"""What earlier releases offered still works. The files in tests/stored were written by them."""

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
from tests.helpers import quick_only

STORED = ROOT / "tests/stored"
INTERFACES = {path.stem: json.loads(path.read_text()) for path in STORED.glob("interface-*.json")}
FUNCTIONS = sorted((one, name) for one in INTERFACES for name in INTERFACES[one]["parameters"])


def numbers_of(release):
    return list(map(json.loads, (STORED / f"numbers-{release}.jsonl").read_text().splitlines()))


def named(case):
    return " ".join(map(str, case["settings"].values()))


QUICK = ("qps-3 64 ", "qps-3 5 ", "islip 64 ", "mwm ")
# These two models have the same law as before, from other draws. qps-serena had a wrong tie rule.
SAME_DRAWS = [
    case
    for case in numbers_of("0.1.0")
    if case["settings"].get("arrivals") not in ("independent", "markov")
    and case["settings"].get("scheduler") != "qps-serena"
]


@pytest.mark.parametrize("release", sorted(INTERFACES))
def test_names_fields_and_flags(release):
    interface = INTERFACES[release]
    assert all(name in qpsjax.__all__ and hasattr(qpsjax, name) for name in interface["names"])
    for name, fields in interface["fields"].items():
        assert set(fields) <= {field.name for field in dataclasses.fields(getattr(qpsjax, name))}
    for name, flags in interface["flags"].items():
        assert set(flags) <= COMMANDS[name].flags.keys()


@pytest.mark.parametrize(("release", "name"), FUNCTIONS)
def test_parameters_keep_their_place_and_default(release, name):
    interface = INTERFACES[release]
    now = inspect.signature(functools.reduce(getattr, name.split("."), qpsjax)).parameters
    for place, (parameter, (kind, *default)) in enumerate(interface["parameters"][name].items()):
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


def test_pickled_schedulers_open():
    tuned, pair, block = pickle.loads((STORED / "schedulers-0.2.0.pickle").read_bytes())
    assert isinstance(tuned, qpsjax.Parametric) and tuned.parameters == {"power": 2.0}
    assert isinstance(pair, qpsjax.Scheduler) and block is qpsjax.qps_rounds


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "case",
    quick_only(SAME_DRAWS + numbers_of("0.2.0"), lambda case: named(case).startswith(QUICK)),
    ids=named,
)
def test_a_fixed_run_gives_the_same_numbers(case):
    result = qpsjax.estimate(**case["settings"])
    for name, value in case["figures"].items():
        assert getattr(result, name) == (value and pytest.approx(value, rel=1e-12))
