import dataclasses
import inspect
import re
import subprocess
import sys
import typing

import pytest

import qpsjax
from qpsjax.cli.definitions import Command
from qpsjax.settings.fields import Settings, setting, takes, whole
from tests.conftest import ROOT

# As a flag, that setting would void the cache of `make lint`.
PROGRAM = """# mypy: allow-untyped-defs
import pathlib, numpy as np, qpsjax
def mine(key, queues): ...
delay: float | None = qpsjax.estimate(mine, load=0.5, pattern=np.eye(2), out=pathlib.Path()).ci_low
rows: list[qpsjax.Result] = qpsjax.sweep(["mwm", mine], load="0.1:0.3:0.1", ports=range(2, 5))
qpsjax.sweep({"a": mine}, load=np.arange(3) / 4, pattern=["uniform", [[1, 0], [0, 1]]])
qpsjax.capacity(qpsjax.scheduler("islip"), arrivals="markov", chain=([[1.0]], [1]))
qpsjax.pure.switch((mine, mine), arrivals="markov", chain=qpsjax.read_chain("a"), capacity=5)
qpsjax.estimate(load=[0.5, 0.6])  # wrong
qpsjax.estimate(load="high")  # wrong
qpsjax.estimate(3, load=0.5)  # wrong
qpsjax.sweep(lod=0.5)  # wrong
qpsjax.sweep(load=0.5, rtol="tight")  # wrong
qpsjax.sweep(load=0.5)[0].mean  # wrong
qpsjax.capacity(load=0.5)  # wrong
qpsjax.bound(load=0.1, ports=2.5)  # wrong
qpsjax.pure.switch(load=0.1, tails="yes")  # wrong
qpsjax.estimates  # wrong
"""


@pytest.mark.slow
def test_mypy_checks_a_users_program(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", tmp_path / "program.py"]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    flagged = {int(line) for line in re.findall(r"program\.py:(\d+): error", report)}
    assert flagged == {n for n, line in enumerate(PROGRAM.splitlines(), 1) if "# wrong" in line}


def test_a_notebook_sees_keywords_types_and_help():
    assert typing.get_type_hints(qpsjax.sweep)["rtol"] == float | None
    assert inspect.signature(qpsjax.sweep).parameters["seed"].default == 0
    assert "bracket: Width of the bracket" in qpsjax.capacity.__doc__
    with pytest.raises(TypeError, match="lod"):
        qpsjax.sweep(lod=0.5)


def test_one_declaration_makes_a_keyword_a_check_and_a_flag():
    @dataclasses.dataclass
    class Lanes(Settings):
        lanes: int = setting(2, whole(1, 8), "How many.")

    doubled = takes(Lanes)(lambda settings: 2 * settings.lanes)
    assert (doubled(), doubled(lanes="3")) == (4, 6)
    with pytest.raises(qpsjax.InputError, match="lanes: must be a whole number from 1 to 8"):
        doubled(lanes=9)
    assert Command("", (), (Lanes,)).flags["lanes"].help == "How many. From 1 to 8. Default: 2."


def test_a_chain_that_was_read_is_a_chain(tmp_path):
    path = tmp_path / "chain.csv"
    path.write_text("0.9,0.1,0\n0.5,0.5,1\n")
    settings = {"arrivals": "markov", "ports": 4, "load": 0.2}
    assert qpsjax.bound(chain=qpsjax.read_chain(path), **settings) == qpsjax.bound(
        chain=path, **settings
    )
