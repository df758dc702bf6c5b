import gc
import logging
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from qpsjax import lowering
from qpsjax.cli.main import main
from qpsjax.lowering import exports

# Default replica counts follow the devices, and seeded tests must not follow the machine.
jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_num_cpu_devices", 2)

gc.set_threshold(200_000)  # tracing makes objects by the million

ROOT = Path(__file__).parent.parent
LOWERING = Path(lowering.__file__).parent


def pytest_sessionfinish():
    gc.freeze()  # pytest's last collections would take so long that xdist interrupts them


@pytest.fixture(scope="session", autouse=True)
def private_environment(tmp_path_factory):
    """The tests, and commands under test, share a compilation cache that starts empty."""
    with pytest.MonkeyPatch.context() as patch:
        base = tmp_path_factory.getbasetemp()
        cache = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
        (cache / "jax").mkdir(parents=True, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", str(cache / "jax"))
        patch.setenv("JAX_COMPILATION_CACHE_DIR", str(cache / "jax"))
        patch.setenv("XDG_CACHE_HOME", str(cache))
        patch.setenv("JAX_PLATFORMS", "cpu")
        patch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
        yield


@pytest.fixture(autouse=True)
def fallbacks(request):
    """The compiler's warnings about speed, which fail any test without `falls_back` in its name.

    A slower program gives the same numbers, so no other check would notice a broken rule. They are
    known by where they come from: advice about a user's scheduler comes from other packages.
    """
    messages = []

    def note(record):
        if record.levelno >= logging.WARNING and LOWERING in Path(record.pathname).parents:
            messages.append(record.getMessage())
        return True

    logger = logging.getLogger("qpsjax.speed")
    logger.addFilter(note)
    yield messages
    logger.removeFilter(note)
    assert "falls_back" in request.node.name or not messages


@pytest.fixture(autouse=True)
def no_patched_exports(request):
    """A built-in's stored program is known by the package's source, which a patch goes around."""
    with pytest.MonkeyPatch.context() as patch:
        if "monkeypatch" in request.fixturenames and "exports" not in request.node.nodeid:
            patch.setattr(exports, "lowered", lambda lower, function, *_: lower(function))
        yield


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process: (exit code, stdout, stderr)."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def spawn():
    """Starts the command line as a process of its own, and never leaves it running."""
    started = []

    def start(*arguments, **options):
        command = [sys.executable, "-m", "qpsjax", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, **pipes | options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "traffic.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
