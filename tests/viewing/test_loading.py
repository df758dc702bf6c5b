import dataclasses
import html.parser
import shutil

import numpy as np
import pytest

import qpsjax
from qpsjax.results import tables
from qpsjax.results.parameters import parameters_among
from tests.conftest import ROOT
from tests.storage.test_resuming import interrupt

STORED = sorted(path for path in ROOT.glob("tests/stored/format-*") if any(path.glob("points/*")))
SWEEP = {
    "pattern": [[3, 1, 0], [0, 0, 0], [1, 0, 1]],
    "slots": 400,
    "replicas": 2,
    "buffer": 3,
    "tails": True,
}
pytestmark = pytest.mark.filterwarnings("ignore:.* at load:RuntimeWarning")


def contents(directory):
    return {path: path.is_file() and path.read_bytes() for path in directory.rglob("*")}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    out = tmp_path_factory.mktemp("swept")
    qpsjax.sweep("islip", load=0.6, **SWEEP, flows=True, out=out)  # so that it finished first
    return out, qpsjax.sweep(
        "drrm", load=[0.8, 0.6], **SWEEP, flows=True, baseline="islip", out=out
    )


@pytest.mark.parametrize("has_points", [True, False])
def test_rows_come_back_as_the_sweep_gave_them(swept, has_points, tmp_path):
    (out, rows), ignored = swept, shutil.ignore_patterns(*["*.json"] * (not has_points))
    before = contents(copy := shutil.copytree(out, tmp_path / "copy", ignore=ignored))
    loaded = qpsjax.load(copy)
    assert loaded == rows and rows[0].delay_difference and contents(copy) == before
    for one, other in zip(loaded, rows, strict=True):
        np.testing.assert_equal(dataclasses.asdict(one.flows), dataclasses.asdict(other.flows))


@pytest.mark.parametrize("directory", [*STORED, *ROOT.glob("runs/*/")], ids=lambda path: path.name)
def test_what_any_release_stored_opens(directory):
    before, table = contents(directory), tables.read_results(directory, "")
    for row, written in zip(qpsjax.load(directory), table, strict=True):
        found = dict.fromkeys(parameters_among(written)) | vars(row)  # other schedulers' are None
        assert all(found[name] in (value, value or None) for name, value in written.items())
    assert contents(directory) == before


def test_a_search_gives_its_rows_and_not_its_probes(tmp_path):
    row = qpsjax.capacity("islip", pattern=np.eye(2), bracket=0.2, max_seconds=1, out=tmp_path)
    assert qpsjax.load(tmp_path) == [row] and "max_stable_load" in row._repr_html_()
    (tmp_path / "results.csv").unlink()
    next(path for path in tmp_path.glob("points/*") if "stable_low" in path.read_text()).unlink()
    with pytest.raises(qpsjax.InputError, match="no whole row"):
        qpsjax.load(tmp_path)


def test_a_damaged_point_is_left_out_and_named(swept, tmp_path):
    shutil.copytree(swept[0], tmp_path, dirs_exist_ok=True)
    first, *others = tmp_path.glob("points/*.json")
    first.write_text(first.read_text().replace('"replicas": 2', '"replicas": 3'))
    (tmp_path / "results.csv").write_text("half a li")
    with pytest.warns(RuntimeWarning, match=first.name):
        assert [row.replicas for row in qpsjax.load(tmp_path)] == [2] * 3
    for path in others:
        path.write_text("")
    with pytest.raises(qpsjax.InputError, match="4 of its points are damaged"):
        qpsjax.load(tmp_path)


def test_a_missing_or_unfinished_directory(tmp_path, caplog):
    with pytest.raises(qpsjax.InputError, match="does not exist"):
        qpsjax.load(tmp_path / "none")
    interrupt(1, load=0.6, out=tmp_path)
    with pytest.raises(qpsjax.InputError, match="has not finished any"):
        qpsjax.load(tmp_path)
    assert qpsjax.load(ROOT / "tests/stored/format-2") and "unfinished" in caplog.text


def test_rows_show_as_a_table_in_which_names_stay_text(swept):
    class Reader(html.parser.HTMLParser):
        def __init__(self, page):
            super().__init__()
            self.tags, self.texts = [], []
            self.feed(page)

        def handle_starttag(self, tag, attributes):
            self.tags.append(tag)

        def handle_data(self, text):
            self.texts.append(text)

    rows, name = swept[1], '<script>alert("&amp;")</script>'
    odd = dataclasses.replace(rows[0], scheduler=name, note=name)
    assert isinstance(rows, list) and Reader(rows._repr_html_()).tags.count("tr") == 5
    assert {"p99_delay", "loss_rate", "worst_flow"} < set(Reader(rows._repr_html_()).texts)
    found = Reader(odd._repr_html_())
    assert found.texts.count(name) == 2 and "script" not in found.tags
