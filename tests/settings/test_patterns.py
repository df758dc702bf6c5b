"""A traffic file's way through the commands: its line on stderr, its label and its port names."""

import csv
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import qpsjax
from qpsjax.readers.matrix import read_demand
from qpsjax.results import tables
from qpsjax.settings.declared import TrafficSettings
from qpsjax.settings.workloads import workloads
from tests.conftest import ROOT

XML = ROOT / "tests/inputs/demands.xml"
SHORT = ("--scheduler=islip", "--load=0.5", "--slots=64", "--replicas=2", "--format=csv")


def patterns(pattern, **more):
    return [one.pattern for one in workloads(TrafficSettings(pattern=pattern, **more))]


def test_unbalanced_and_hotspot():
    unbalanced, hotspot = patterns("unbalanced:w=.25,Hotspot:share=0.5", ports=3)
    assert (unbalanced.label, hotspot.label) == ("unbalanced:w=0.25", "hotspot:share=0.5")
    np.testing.assert_allclose(unbalanced.matrix, np.where(np.eye(3), 0.5, 0.25))
    np.testing.assert_allclose(hotspot.matrix, [[1 / 3, 1 / 6, 1 / 6]] * 3)
    for wrong in ("unbalanced:w=2", "hotspot:w=0.5", "hotspot:share=x"):
        with pytest.raises(qpsjax.InputError, match="from 0 to 1"):
            patterns(wrong)


def test_sparse_matrices_and_tables_are_patterns():
    matrix = np.array([[0, 2.0], [1, 0]])
    frame = pd.DataFrame({"src": ["a", "b"], "dst": ["b", "a"], "mb": [2, 1]})
    found = [*patterns(frame), *patterns([scipy.sparse.csr_matrix(matrix), frame])]
    assert [one.matrix.tolist() for one in found] == [(matrix / 2).tolist()] * 3


def test_traffic_says_what_a_run_says(cli, tmp_path):
    code, out, _ = cli("traffic", XML, f"--csv={tmp_path}/m.csv", f"--plot={tmp_path}/m")
    line = out.splitlines()[0]
    assert code == 0 and "SNDlib demands: 3 ports, 3 entries; busiest port: output south" in line
    assert cli("bound", f"--pattern={XML}", "--load=0.4")[2].splitlines()[0] == f"qpsjax: {line}"
    again = read_demand(tmp_path / "m.csv")
    assert again.names == ("north", "east", "south")
    assert again.matrix.tolist() == qpsjax.read_matrix(XML).tolist()
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")
    assert "being read" in cli("traffic", tmp_path / "m.csv", f"--csv={tmp_path}/m.csv")[2]


def test_port_names_never_become_formulas(cli, tmp_path):
    names = ["+SUM(A1)", "=1+1", "@cmd"]
    (path := tmp_path / "=list.csv").write_text("src,dst,mb\n+SUM(A1),=1+1,5\n=1+1,@cmd,7\n")
    assert cli("traffic", path, f"--csv={tmp_path}/m.csv")[0] == 0
    assert cli("run", *SHORT, f"--pattern={path}", "--flows", f"--out={tmp_path}/out")[0] == 0
    for written in ("m.csv", "out/flows.csv", "out/results.csv"):
        cells = [cell for row in csv.reader((tmp_path / written).open()) for cell in row]
        assert not any(cell.startswith(("=", "+", "@")) for cell in cells)
    assert list(read_demand(tmp_path / "m.csv").names) == names
    flows = tables.read_results(tmp_path / "out/flows.csv", "")
    assert [row["input_name"] for row in flows] == names[:2]


def test_a_label_is_the_files_name_unless_that_could_mean_another(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, text in (("a", "0 1\n1 0\n"), ("b", "1 1\n1 0\n")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "m.csv").write_text(text)

    def labels(pattern):
        code, _, err = cli("run", *SHORT, f"--pattern={pattern}", "--out=out")
        rows = tables.read_results(tmp_path / "out", "")
        return err if code else sorted(row["pattern"] for row in rows)

    assert [one.label for one in patterns("a/m.csv,b/m.csv")] == ["a/m.csv", "b/m.csv"]
    assert labels("a/m.csv") == ["m.csv"]
    assert labels("b/m.csv") == labels("b/m.csv,a/m.csv") == ["b/m.csv", "m.csv"]
    shutil.move("a", "moved")
    assert labels("moved/m.csv") == ["b/m.csv", "m.csv"]
    (tmp_path / "moved/m.csv").write_text("0 2\n1 0\n")
    assert "a different matrix" in labels("moved/m.csv")


def test_a_directory_of_format_1_keeps_its_paths(cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/stored/format-1-path", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    before = tables.read_results(tmp_path / "out", "")
    assert cli("run", "--flagfile=out/repeat.flags", "--load=0.5,0.6", "--out=out")[0] == 0
    old, new = tables.read_results(tmp_path / "out", "")
    assert before[0].items() <= old.items() and new["pattern"] == old["pattern"] == "data/m.csv"
