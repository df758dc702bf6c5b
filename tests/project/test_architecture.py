import ast
import subprocess
import sys

import pytest

from tests.conftest import ROOT

BASE = {"errors", "forks", "limits", "metrics", "source", "values", "version"}
CORE = {"lowering", "model"}
MAY_IMPORT = {
    "lowering": set(),
    "model": {"lowering"},
    "blocks": CORE,
    "schedulers": CORE | {"blocks"},
    "cluster": set(),
    "measures": set(),
    "engine": CORE | {"cluster"},
    "estimation": {"model", "cluster", "engine"},
    "meters": CORE | {"engine", "estimation", "results"},
    "theory": {"model", "schedulers"},
    "readers": {"model"},
    "settings": CORE | {"schedulers", "readers", "measures"},
    "results": {"model", "schedulers", "theory"},
    "plots": {"model", "schedulers", "settings", "results"},
    "storage": {"model", "cluster", "engine", "estimation"},
}
RUNNING = CORE | {"schedulers", "cluster", "engine", "estimation", "meters", "settings"}
MAY_IMPORT["inspection"] = RUNNING | {"blocks", "theory"}
MAY_IMPORT["sweeps"] = RUNNING | {"results", "inspection", "storage"}
MAY_IMPORT["cli"] = MAY_IMPORT.keys() - {"lowering", "blocks", "estimation", "meters", "theory"}
MAY_IMPORT["cli"] |= {"viewing"}
MAY_IMPORT["tuning"] = {"model", "schedulers", "cluster", "engine", "settings", "results", "sweeps"}
OLD_PATHS = ROOT / "qpsjax/model/schedulers.py"


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, _, rest = (prefix + alias.name).partition(".")
                if package == "qpsjax":
                    yield rest.partition(".")[0]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    paths = set((ROOT / "qpsjax" / layer).rglob("*.py")) - {OLD_PATHS}
    found = {name for path in paths for name in imported_layers(path)}
    assert (found or layer == "measures") and found <= {layer} | MAY_IMPORT[layer] | BASE


def test_every_package_has_its_place():
    packages = {path.parent.name for path in (ROOT / "qpsjax").glob("*/__init__.py")}
    assert packages == MAY_IMPORT.keys() | {"front"}
    assert [name for name in MAY_IMPORT if not any(ROOT.glob(f"tests/{name}/test_*.py"))] == []
    page = (ROOT / "docs/architecture.md").read_text()
    assert all(f"`{name}`" in page for name in packages)


def test_no_algorithm_speaks_to_the_compiler():
    algorithms = {*ROOT.glob("qpsjax/schedulers/*.py"), ROOT / "qpsjax/model/switch.py"}
    speaking = {path.name for path in algorithms if "lowering" in imported_layers(path)}
    assert len(algorithms) > 20 and speaking == {"parametric.py"}  # which traces, and hints nothing


def modules_after(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return subprocess.check_output([sys.executable, "-c", script], text=True).split()


def test_help_and_complaints_do_without_jax():
    calls = ["--help", "--version", "run --help", "run --lod=1", "run --load=2", "bound --load=0.1"]
    loaded = modules_after(f"from qpsjax.cli.main import main\nfor c in {calls}: main(c.split())")
    assert "absl" in loaded and not {"jax", "scipy", "matplotlib"} & set(loaded)


def test_one_switch_does_without_the_sweeps():
    loaded = modules_after("import qpsjax; qpsjax.pure.switch(load=0.5); qpsjax.match")
    assert "qpsjax.model" in loaded
    assert not {"qpsjax.sweeps", "qpsjax.storage", "qpsjax.engine"} & set(loaded)


def test_a_command_loads_f2py_only_when_it_is_used():
    code = "from qpsjax.cli import startup\nstartup.postpone_f2py()\nimport numpy, scipy.special\n"
    assert "numpy.f2py.f2py2e" not in modules_after(code)
    assert "numpy.f2py.f2py2e" in modules_after(code + "numpy.f2py.get_include()")
