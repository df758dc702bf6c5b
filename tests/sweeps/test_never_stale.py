"""A scheduler is what it computes now. Each case changes what it captures between two calls."""

import dataclasses
import importlib
import shutil
import subprocess
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import qpsjax
from tests.conftest import ROOT
from tests.helpers import compilations

# Two flows that never meet. A VOQ that sends only above a threshold always holds that many.
POINT = {"pattern": np.eye(2), "load": 1, "slots": 64, "warmup": 32, "replicas": 2}
THRESHOLD = 0
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def above(threshold, queues):
    return jnp.where(queues.diagonal() > threshold, jnp.arange(2), -1)


def of_a_global(key, queues):
    return above(THRESHOLD, queues)


@jax.jit
def jitted(key, queues):
    return above(THRESHOLD, queues)


def loop_body(queues, _):
    return queues, above(THRESHOLD, queues)


def in_a_loop(key, queues):
    return lax.scan(loop_body, queues, length=2)[1][0]


@dataclasses.dataclass(unsafe_hash=True)
class Picky:
    threshold: int = dataclasses.field(default=0, compare=False)

    def __call__(self, key, queues):
        return above(self.threshold, queues)


def captures(monkeypatch):
    """By name: a scheduler, and how to set its threshold."""
    picky, array, box = Picky(), np.zeros(2, np.int32), types.SimpleNamespace(value=0)

    def set_global(value):
        monkeypatch.setitem(globals(), "THRESHOLD", value)

    def set_box(value):
        box.value = value

    in_state = (lambda ports: box.value, lambda state, key, q: (state, above(state, q)))
    made = qpsjax.Parametric(lambda plus: lambda key, q: above(box.value + plus, q), 0)
    held = qpsjax.Parametric(lambda level: lambda key, q: above(level, q), np.zeros(2, np.int32))
    return {
        "global": (of_a_global, set_global),
        "jitted": (jitted, set_global),
        "loop": (in_a_loop, set_global),
        "wrapped": (qpsjax.scheduler(jitted), set_global),
        "attribute": (picky, lambda value: setattr(picky, "threshold", value)),
        "array": (lambda key, queues: above(array, queues), array.fill),
        "init": (in_state, set_box),
        "make_scheduler": (made, set_box),
        "parameters": (held, held.parameters.fill),
    }


KINDS = list(captures(None))


@pytest.mark.parametrize("kind", KINDS)
def test_an_estimate_sees_a_change_and_out_refuses_it(kind, monkeypatch, tmp_path):
    scheduler, set_to = captures(monkeypatch)[kind]
    set_to(0)
    assert qpsjax.sweep({"mine": scheduler}, **POINT, out=tmp_path)[0].mean_delay == 0
    set_to(3)
    assert qpsjax.estimate(scheduler, **POINT).mean_delay == 3
    with pytest.raises(qpsjax.InputError, match="different scheduler mine"):
        qpsjax.sweep({"mine": scheduler}, **POINT, out=tmp_path)
    set_to(0)
    before = compilations()
    assert qpsjax.estimate(scheduler, **POINT).mean_delay == 0 and compilations() == before
    assert qpsjax.sweep({"mine": scheduler}, **POINT, out=tmp_path)[0].mean_delay == 0


def test_a_change_that_shows_only_when_buffers_grow(monkeypatch):
    def reserve(state, capacity):
        return jnp.zeros(capacity), jnp.int32(THRESHOLD if len(state[0]) else 2**20)

    def step(state, key, queues):
        return state, above(state[1], queues)

    late = qpsjax.Scheduler(lambda ports: (jnp.zeros(0), 2**20), step, reserve)
    for threshold, throughput in (0, 1), (2**20, 0):
        monkeypatch.setitem(globals(), "THRESHOLD", threshold)
        assert qpsjax.estimate(late, **POINT | {"warmup": 5000}).throughput == throughput


def test_an_object_that_calls_itself_equal_is_not_taken_for_the_other():
    assert Picky(1) == Picky(2)
    assert [qpsjax.estimate(Picky(n), **POINT).mean_delay for n in (1, 2)] == [1, 2]


@pytest.mark.parametrize("kind", ["global", "attribute", "array"])
def test_one_slot_sees_a_change(kind, monkeypatch):
    scheduler, set_to = captures(monkeypatch)[kind]
    for threshold, outputs in (0, [0, 1]), (3, [-1, 1]):
        set_to(threshold)
        assert qpsjax.match(scheduler, jax.random.key(0), [[2, 0], [0, 5]]).tolist() == outputs


def test_the_other_functions_see_a_change(monkeypatch):
    def found():
        limit = qpsjax.capacity(jitted, pattern=np.eye(2), bracket=0.2, replicas=2, max_seconds=1)
        steps = {"steps": 1, "pairs": 1, "slots": 64}
        tuned = qpsjax.tune(lambda _: jitted, 0.0, pattern=np.eye(2), load=1, **steps)
        return round(limit.saturation_throughput), tuned.history[0].delay > 1

    assert found() == (1, False)
    monkeypatch.setitem(globals(), "THRESHOLD", 2**20)
    assert found() == (0, True)


def test_a_module_that_is_edited_and_loaded_again(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    path = tmp_path / "edited_scheduler.py"
    for threshold in 1, 2:
        path.write_text(
            f"from {__name__} import above\nmine = lambda key, q: above({threshold}, q)"
        )
        assert qpsjax.estimate(f"{path}:mine", **POINT).mean_delay == threshold
    module = importlib.import_module(path.stem)
    assert qpsjax.estimate(f"{path.stem}:mine", **POINT).mean_delay == 2
    path.write_text(path.read_text().replace("2", "10"))
    importlib.reload(module)
    assert qpsjax.estimate(f"{path.stem}:mine", **POINT).mean_delay == 10


def test_an_edit_to_the_package_leaves_no_wrong_program_in_the_cache(tmp_path):
    shutil.copytree(ROOT / "qpsjax", tmp_path / "qpsjax", ignore=shutil.ignore_patterns("*.pyc"))
    point = {"ports": 4, "load": 0.6, "slots": 300, "replicas": 2}
    estimate = f"print(qpsjax.estimate('qps-1', **{point}).mean_delay)"
    edit = """path = pathlib.Path(qpsjax.schedulers.qps.__file__)
path.write_text(path.read_text().replace('accept: str = "longest"', 'accept: str = "shortest"'))"""
    editing = ["import importlib, pathlib, qpsjax.schedulers.qps", edit, estimate]
    editing += ["importlib.reload(qpsjax.schedulers.qps)", estimate]
    found = [
        float(word)
        for lines in (editing, ["import qpsjax", estimate])
        for word in subprocess.check_output(
            [sys.executable, "-c", "\n".join(lines)], cwd=tmp_path
        ).split()
    ]
    old, new = (
        qpsjax.estimate(one, **point).mean_delay for one in ("qps-1", "qps-1:accept=shortest")
    )
    assert old != new and found == [old, new, new]
