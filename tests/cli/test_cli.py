import csv
import io
import json
import os
import pty
import subprocess
import sys
import termios

import pytest

from qpsjax.cli import help as helps
from qpsjax.cli.definitions import COMMANDS
from qpsjax.cli.main import parse
from qpsjax.sweeps.runner import Runner
from tests.conftest import ROOT

QUICK = ("--ports=9", "--slots=64", "--replicas=4")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--load=1.2", "--load: must be a number from 0 to 1"),
        ("--load=-0.1", "from 0 to 1"),
        ("--load=nan", "from 0 to 1"),
        ("--load=0.1,,0.2", "--load: has an empty value"),
        ("--load=0.7:0.1:0.1", "is empty"),
        ("--load=0.1:0.7:0", "is empty"),
        ("--load=0.1:nan:0.1", "not a range"),
        ("--load=0:1:1e-9", "more than"),
        ("--scheduler=qps-0", "1 to 1024 rounds"),
        ("--scheduler=islp", "qps-R, islip, islip-K, mwm"),
        ("--scheduler=mwm-2", "unknown name"),
        ("--scheduler=qps-3:sampler=gumble", "sampler=auto|packet|gumbel"),
        ("--scheduler=qps-3:gumbel", "sampler=auto|packet|gumbel"),
        ("--scheduler=islip:accept=random", "takes none"),
        ("--scheduler=no_such_module:f", "No module named"),
        ("--baseline=nope", "--baseline: unknown name"),
        ("--pattern=diagnal", "uniform, quasi_diagonal"),
        ("--arrivals=poisson", "bernoulli, independent"),
        ("--arrivals=onoff", "--burst"),
        ("--arrivals=onoff --burst=0.5", "--burst: must be a number from 1"),
        ("--burst=16", "applies only"),
        ("--speedup=0.5", "--speedup: must be a number from 1 to 8"),
        ("--speedup=1,9/1", "from 1 to 8"),
        ("--speedup=1.00001", "four decimals"),
        ("--buffer=0", "--buffer: must be a whole number from 1 to 2097151"),
        ("--buffer=2.5", "whole number"),
        ("--ports=1", "from 2 to 1024"),
        ("--ports=1025", "from 2 to 1024"),
        ("--ports=8.5", "whole number"),
        ("--replicas=0", "--replicas"),
        ("--replicas=1000000 --ports=1024", "GiB of memory"),
        ("--slots=3000000000", "--slots"),
        ("--warmup=10", "needs slots"),
        ("--slots=10 --rtol=0.1", "--rtol"),
        ("--rtol=0", "above 0"),
        ("--confidence=98", "--confidence"),
        ("--seed=-1", "--seed"),
        ("--format=xml", "table, csv, json"),
        ("--platform=gpu", "finds no gpu"),
        ("--out=/dev/null/x", "--out: cannot write"),
        ("--flagfile=missing.flags", "missing.flags"),
        ("--lod=0.5", "--line_rate, --load"),
        ("--processes=2", "--coordinator"),
        ("stray", "only flags"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, monkeypatch, flags, words):
    monkeypatch.setattr(Runner, "run", lambda *_: pytest.fail("work started"))
    code, out, err = cli("run", "--load=0.5", *flags.split())
    assert (code, out, err.count("\n")) == (2, "", 1) and words in err


def test_lists_ranges_spellings_and_formats(cli, tmp_path):
    flagfile = tmp_path / "sweep.flags"
    flagfile.write_text(
        "# a comment\n--scheduler=QPS-3,iSLIP\n--pattern=Quasi-Diagonal  # skewed\n--seed=5\n"
    )
    flags = ("run", f"--flagfile={flagfile}", "--load=0.1:0.3:0.1,0.2", "--seed=1", *QUICK)
    rows = json.loads(cli(*flags, "--format=json", f"--out={tmp_path / 'out'}")[1])
    assert [(row["scheduler"], row["pattern"], row["load"], row["seed"]) for row in rows] == [
        (name, "quasi_diagonal", load, 1) for name in ("qps-3", "islip") for load in (0.1, 0.2, 0.3)
    ]
    assert rows[0]["burst"] is None and "p95_delay" not in rows[0]
    delays = [row["mean_delay"] for row in rows]
    repeat = f"--flagfile={tmp_path / 'out' / 'repeat.flags'}"
    for text in (cli("run", repeat, "--format=csv")[1], (tmp_path / "out/results.csv").read_text()):
        assert [float(row["mean_delay"]) for row in csv.DictReader(io.StringIO(text))] == delays
    header, *lines = (line.split() for line in cli(*flags)[1].splitlines())
    assert [float(line[header.index("mean_delay")]) for line in lines] == pytest.approx(
        delays, 1e-4
    )


def test_a_matrix_files_name_stays_text(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "=$a,b$.csv"
    (tmp_path / name).write_text("1;0,5\n0;0\n", encoding="utf-16")
    assert cli("run", f"--pattern={name}", "--load=0.6", "--slots=4000", "--out=out")[0] == 0
    (row,) = csv.DictReader(io.StringIO((tmp_path / "out/results.csv").read_text()))
    assert (row["pattern"], row["ports"], row["mean_delay"]) == ("'" + name, "2", "0.0")
    assert float(row["throughput"]) == pytest.approx(0.3, abs=4.5 * 0.25 / (4000 * 256) ** 0.5)
    assert cli("plot", "out")[1].split() == ["out/plot.png", "out/plot.pdf"]
    assert "has 2 ports" in cli("run", f"--pattern={name}", "--load=0.6", "--ports=8")[2]


def test_a_comment_is_no_part_of_a_flagfiles_value(tmp_path):
    (tmp_path / "f").write_text('--out=run#2   # the second\n--pattern="a #1.csv"\n--tails # yes\n')
    given, _ = parse("run", [f"--flagfile={tmp_path / 'f'}"])
    assert given == {"out": "run#2", "pattern": '"a #1.csv"', "tails": True}


def test_bound(cli):
    flags = ("--pattern=all", "--load=0.4,0.5", "--arrivals=independent", "--format=json")
    _, out, err = cli("bound", *flags)
    bounds = [(row["delay_bound"], row["paper_delay_bound"]) for row in json.loads(out)]
    assert bounds == [(2.0, 3.0), (None, None)] * 4 and "no bound applies" in err


def test_plot_needs_results(cli, tmp_path):
    assert "cannot read" in cli("plot", tmp_path)[2]
    (tmp_path / "results.csv").write_text("a,b\n1,2\n")
    assert "not a results file" in cli("plot", tmp_path)[2]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_lists_every_flag(cli, name):
    code, out, _ = cli(name, "--help")
    assert code == 0 and all(f"--{flag}" in out for flag in COMMANDS[name].flags)
    assert name in cli("--help")[1]


def test_flags_md_is_current():
    assert (ROOT / "flags.md").read_text() == helps.markdown() + "\n", "run `make flags`"


def test_importing_has_no_side_effects():
    script = """
import sys, jax, jax._src.xla_bridge as bridge
from absl import flags
before = dict(jax.config.values), set(flags.FLAGS)
from qpsjax import *
assert before == (dict(jax.config.values), set(flags.FLAGS))
assert not bridge.backends_are_initialized() and "matplotlib" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_terminal_gets_a_progress_bar(spawn):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 120))
    process = spawn("run", "--load=0.5", *QUICK, stderr=theirs)
    assert process.communicate(timeout=120)[0].startswith("scheduler")
    shown = os.read(ours, 65536).decode()
    assert "0/1" in shown and "on cpu" in shown


@pytest.mark.slow
def test_4096_replicas_fit_in_2_gb(spawn):
    process = spawn("run", "--load=0.75", "--replicas=4096", "--ports=64", "--slots=64")
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0 and usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) < 2e9
