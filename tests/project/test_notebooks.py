import jupytext
import nbclient
import pytest

from tests.conftest import ROOT

# What each must show by itself: figures, tables and an animation.
SHOWN = {
    "paper": ["image/png", "<table", "All agree", "µs per switch-slot"],
    "invent": ["image/png", "data:image/gif"],
    "train": ["image/png", "<table", "trained: "],
}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("docs/notebooks/*")), ids=lambda path: path.stem)
def test_a_notebook_runs_at_small_sizes(path, tmp_path, monkeypatch):
    monkeypatch.setenv("QUICK", "1")
    notebook = nbclient.execute(jupytext.read(path), cwd=tmp_path, timeout=600)
    outputs = str([cell.get("outputs") for cell in notebook.cells])
    assert [word for word in SHOWN[path.stem] if word not in outputs] == []
