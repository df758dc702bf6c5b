import ast

import pytest

from tests.conftest import ROOT

BASE = {"errors", "limits", "values", "version"}
MAY_IMPORT = {
    "model": {"model"},
    "engine": {"model", "engine"},
    "estimation": {"model", "engine", "estimation"},
    "theory": {"model", "theory"},
    "front": {"model", "engine", "estimation", "theory", "front"},
}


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
    found = {name for p in (ROOT / "qpsjax" / layer).rglob("*.py") for name in imported_layers(p)}
    assert layer in found and found <= MAY_IMPORT[layer] | BASE
