import re
import shlex
import sys

import numpy as np
import pytest

import qpsjax
from qpsjax.cli.main import parse
from qpsjax.results import tables
from qpsjax.settings.declared import CapacitySettings, SweepSettings
from qpsjax.settings.drains import DrainSettings
from qpsjax.sweeps import capacities, drains, planning
from tests.conftest import ROOT
from tests.helpers import assert_mean, quick_only

PAGES = [ROOT / "README.md", ROOT / "flags.md", *sorted(ROOT.glob("docs/*.md"))]
# With a figure that each leaves.
TUTORIALS = {
    "your-scheduler.md": "mine/plot.png",
    "real-traffic.md": "compared/flows.png",
    "replay.md": "replayed/plot.png",
    "your-measure.md": "changes.png",
    "index.md": "results/plot.png",
    "looking.md": "watch.gif",
    "grids.md": "steered/plot.png",
    "tuning.md": "learning.png",
    "drain.md": "drained/plot.png",
}


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S)


def commands(text):
    lines = re.findall(
        r"^(?:srun )?qpsjax ((?:run|capacity|drain|bound|plot|table|traffic|watch) [^#&\n]*)",
        text,
        re.M,
    )
    return [shlex.split(line) for line in lines]


@pytest.mark.parametrize(
    "page",
    quick_only(
        [page for page in PAGES if "```python" in page.read_text() or page.name in TUTORIALS],
        lambda page: page.name not in (*TUTORIALS, "architecture.md", "blocks.md", "library.md"),
    ),
    ids=lambda page: page.name,
)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    namespace, is_tutorial = {}, page.name in TUTORIALS
    for language, text in blocks(page):
        if module := re.match(r"# (\w+\.(py|csv))\n", text):
            (tmp_path / module[1]).write_text(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif is_tutorial:
            for command in commands(text):
                assert cli(*command)[0] == 0
    if is_tutorial:
        assert (tmp_path / TUTORIALS[page.name]).exists()
    else:
        assert namespace.keys() - {"__builtins__"}  # `exec` adds that one, whatever it runs


def test_the_simulator_in_thirty_lines_agrees_with_the_real_one():
    (_, text), *_ = blocks(ROOT / "docs/architecture.md")
    exec(compile(text, "architecture.md", "exec"), page := {})
    row = qpsjax.estimate(f"qps-{page['ROUNDS']}", ports=page["N"], load=page["LOAD"], rtol=0.003)
    assert len(list(filter(None, text.splitlines()))) <= 30
    assert_mean(np.asarray(page["delays"]), row.mean_delay)  # whose own error is far smaller
    with pytest.raises(AssertionError):
        assert_mean(np.asarray(page["delays"]), 1.05 * row.mean_delay)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_example_is_fenced_so_that_it_would_not_run(page):
    fences = re.findall(r"(?:```|~~~) *py", page.read_text(), re.I)
    assert [language for language, _ in blocks(page)].count("python") == len(fences)


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/reference.md").read_text(), re.M)
    public = {*qpsjax.__all__, *qpsjax.blocks.__all__, *qpsjax.pure.__all__}
    assert public - set(listed) == {"__version__", "blocks", "pure", "reserve"}


def test_the_citation_names_this_version():
    assert f"\nversion: {qpsjax.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_commands_have_real_flags():
    found = [command for page in PAGES for command in commands(page.read_text())]
    assert len(found) > 10
    for name, *arguments in found:
        parse(name, [word for word in arguments if not word.startswith("--flagfile")])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("path", sorted(ROOT.glob("runs/*.flags")), ids=lambda path: path.stem)
def test_each_experiment_has_all_its_results(path, monkeypatch):
    monkeypatch.chdir(ROOT)
    if path.stem.startswith("capacity"):
        given, _ = parse("capacity", [f"--flagfile={path}"])
        points = capacities.plan(CapacitySettings(**given)).points
        # A search tries many loads, so its row has none.
        wanted = [{k: v for k, v in point.columns.items() if k != "load"} for point in points]
    elif path.stem == "drain":
        held = ["--scheduler=mwm,qps-3,rotor", "--hold=gated"]
        commands = (parse("drain", [f"--flagfile={path}", *more])[0] for more in ([], held))
        wanted = [
            p.columns for flags in commands for p in drains.plan(DrainSettings(**flags)).points
        ]
    else:
        points = planning.plan(SweepSettings(**parse("run", [f"--flagfile={path}"])[0])).points
        wanted = [point.columns for point in points]
    rows = tables.read_results(path.with_suffix(""), "")
    for columns, row in zip(wanted, rows, strict=True):
        assert {name: row[name] for name in columns} == columns
    assert (ROOT / "plots" / f"{path.stem}.pdf").exists()
