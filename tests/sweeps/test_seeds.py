import json
import shutil

import pytest

import qpsjax
from qpsjax.results import tables, terminal
from qpsjax.results.columns import as_rows
from tests.conftest import ROOT
from tests.helpers import IN_MESSAGES, as_plain, numbers

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

POINT = {"ports": 3, "replicas": 2, "slots": 600, "flows": True} | IN_MESSAGES
SEEDS = [7, 0, 2**32 - 1]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("seeds")
    return out, qpsjax.sweep("qps-1", **POINT, load=[0.3, 0.5], seed=SEEDS, out=out)


def test_each_seed_gives_the_rows_that_it_gives_alone(study):
    _, rows = study
    assert [(row.load, row.seed) for row in rows] == [(x, s) for x in (0.3, 0.5) for s in SEEDS]
    for row in rows:
        alone = qpsjax.estimate("qps-1", **POINT, load=row.load, seed=row.seed)
        assert numbers(row) == numbers(alone)
    assert len({row.mean_delay for row in rows}) == 6 and "seed=4294967295" in repr(rows[2])


def test_a_baseline_is_that_of_the_same_seed():
    schedulers = {"first": "qps-1", "second": "qps-1"}
    rows = qpsjax.sweep(schedulers, **POINT, load=0.5, seed="1:2:1", baseline="second")
    assert [row.delay_difference for row in rows] == [0] * 4
    assert rows[0].mean_delay != rows[1].mean_delay


def test_every_table_tells_seeds_apart(study):
    out, rows = study
    assert as_plain(qpsjax.load(out)) == as_plain(rows)
    assert as_plain(qpsjax.load(out / "results.csv")) == as_plain(rows)
    for name in ("flows.csv", "sizes.csv"):
        assert {row["seed"] for row in tables.read_results(out / name, "")} == set(SEEDS)
    blocks = terminal.table(as_rows(rows), 80).split("\n\n")[:-1]
    assert len(blocks) > 1 and all(
        block.split()[:3] == ["scheduler", "load", "seed"] for block in blocks
    )
    assert "seed" not in terminal.table(as_rows(rows[::3]))


def test_a_seed_can_be_added_to_a_directory(tmp_path):
    first = qpsjax.estimate("qps-1", **POINT, load=0.5, seed=7, out=tmp_path)
    assert "seed" not in (tmp_path / "flows.csv").read_text()
    assert as_plain(qpsjax.load(tmp_path / "results.csv")) == as_plain([first])
    second = qpsjax.estimate("qps-1", **POINT, load=0.5, seed=8, out=tmp_path)
    assert qpsjax.load(tmp_path) == [first, second]


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text")))


@pytest.mark.parametrize("choice", [{"x": "load"}, {"x": "size"}, {"flows": True}], ids=str)
def test_rows_that_differ_only_in_seed_get_their_own_panels(study, choice):
    _, rows = study
    together, alone = qpsjax.plot(rows, **choice), qpsjax.plot(rows[::3], **choice)
    assert len(together.axes) == len(SEEDS) * len(alone.axes)
    assert all(f"seed {seed}" in " ".join(words(together).lower().split()) for seed in SEEDS)
    assert "seed" not in words(alone).lower()


def test_points_of_different_seeds_still_share_a_curve(study):
    _, rows = study
    (axes,) = qpsjax.plot([rows[0], rows[4]], x="load").axes
    assert [rows[0].mean_delay, rows[4].mean_delay] in [list(n.get_ydata()) for n in axes.lines]


@pytest.mark.slow
def test_searches_of_several_seeds_join_those_of_an_earlier_release(cli, tmp_path):
    stored = ROOT / "tests/stored/0.3.0"
    cases = map(json.loads, (stored / "numbers.jsonl").read_text().splitlines())
    settings = next(case["settings"] for case in cases if case["name"] == "capacity")
    out = shutil.copytree(stored / "capacity", tmp_path / "out")
    flags = [f"--{name}={value}" for name, value in settings.items()]
    assert cli("capacity", *flags, "--seed=1,0", f"--out={out}")[0] == 0
    earlier, added = qpsjax.load(out)
    assert [earlier] == qpsjax.load(stored / "capacity")
    assert numbers(added) == numbers(qpsjax.capacity(**settings, seed=1))


def test_a_function_of_one_point_refuses_several():
    with pytest.raises(qpsjax.InputError, match="one value for each"):
        qpsjax.estimate(load=0.5, seed=[0, 1])
    with pytest.raises(qpsjax.InputError, match="one value for each"):
        qpsjax.capacity(seed=[0, 1])
    for wrong in ([0, -1], [], None, [0.5]):
        with pytest.raises(qpsjax.InputError, match="seed: "):
            qpsjax.sweep(load=0.5, seed=wrong)
