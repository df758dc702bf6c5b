import jupytext
import nbclient
import pytest

from tests.conftest import ROOT

# What each must show by itself: figures, tables and an animation.
SHOWN = {
    "paper": ["image/png", "<table", "All agree", "µs per switch-slot"],
    "invent": ["image/png", "data:image/gif", "toprule"],
    "train": ["image/png", "<table", "trained: "],
}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("docs/notebooks/*")), ids=lambda path: path.stem)
def test_a_notebook_runs_at_small_sizes(path, tmp_path, monkeypatch):
    monkeypatch.setenv("QUICK", "1")
    notebook = nbclient.execute(jupytext.read(path), cwd=tmp_path, timeout=600)
    outputs = str([cell.get("outputs") for cell in notebook.cells])
    assert [word for word in SHOWN[path.stem] if word not in outputs] == []


def test_the_whole_path_takes_under_thirty_lines():
    cells = jupytext.read(ROOT / "docs/notebooks/invent.md").cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    assert 10 < len(list(filter(None, code.splitlines()))) < 30
