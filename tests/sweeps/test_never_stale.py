"""A scheduler is what it computes now. Each case changes what it captures between two calls."""

import dataclasses
import functools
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
from jax.experimental import io_callback
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

import qpsjax
from qpsjax.lowering.identity import has_hidden_code
from tests.conftest import ROOT
from tests.helpers import IN_MESSAGES, compilations, quick_only, slow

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


def less_the_threshold(queues):
    return np.asarray(queues) - np.int32(THRESHOLD)


def calling(function):
    return lambda key, queues: above(
        0, jax.pure_callback(function, queues, queues, vmap_method="sequential")
    )


def own_primitive(lowering):
    """A scheduler with a primitive that is compiled as this function of the queues."""
    primitive = Primitive("less_the_threshold")
    primitive.def_abstract_eval(lambda queues: queues)
    batching.defvectorized(primitive)
    mlir.register_lowering(primitive, mlir.lower_fun(lowering, multiple_results=False))
    return lambda key, queues: above(0, primitive.bind(queues))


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
        "callback": (calling(less_the_threshold), set_global),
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


def test_a_primitive_is_compiled_by_its_present_rule(monkeypatch, tmp_path):
    scheduler = own_primitive(lambda queues: queues - THRESHOLD)
    for _ in range(2):
        assert qpsjax.estimate(scheduler, **POINT, out=tmp_path).mean_delay == 0
    monkeypatch.setitem(globals(), "THRESHOLD", 3)
    assert qpsjax.estimate(scheduler, **POINT).mean_delay == 3
    with pytest.raises(qpsjax.InputError, match="different scheduler"):
        qpsjax.estimate(scheduler, **POINT, out=tmp_path)


def in_a_branch(key, queues):
    by_callback = functools.partial(calling(less_the_threshold), key)
    return lax.cond(queues.sum() > 1000, by_callback, functools.partial(above, 0), queues)


def with_effects(key, queues):
    return above(0, io_callback(less_the_threshold, queues, queues))


def only_for_two_flows(queues):
    assert not queues[0, 1]
    return np.asarray(queues)


HIDDEN = {
    "io_callback": with_effects,
    "a rare branch": in_a_branch,
    "raises at other queues": calling(only_for_two_flows),
    "behind a primitive": own_primitive(
        lambda queues: jax.pure_callback(less_the_threshold, queues, queues)
    ),
}


@pytest.mark.parametrize("kind", quick_only(HIDDEN, "io_callback".__eq__))
def test_out_runs_code_outside_jax_again_to_compare_it(kind, tmp_path, caplog):
    first = qpsjax.sweep({"mine": HIDDEN[kind]}, **POINT, out=tmp_path)
    assert qpsjax.sweep({"mine": HIDDEN[kind]}, **POINT, out=tmp_path, same_code=True) == first
    assert "run again" not in caplog.text
    assert qpsjax.sweep({"mine": HIDDEN[kind]}, **POINT, out=tmp_path) == first
    assert "scheduler mine made the stored results, so 1 of them run again" in caplog.text


@pytest.mark.slow
def test_code_with_coins_of_its_own_needs_the_users_word(tmp_path):
    random = np.random.default_rng(0)
    tossing = {"mine": calling(lambda queues: random.integers(2, size=(2, 2), dtype="i4"))}
    first = qpsjax.sweep(tossing, **POINT, out=tmp_path)
    with pytest.raises(qpsjax.InputError, match=r"does not repeat itself.*same_code"):
        qpsjax.sweep(tossing, **POINT, out=tmp_path)
    assert qpsjax.sweep(tossing, **POINT, out=tmp_path, same_code=True) == first


def test_a_native_function_is_hidden_and_printing_or_jaxs_own_kernels_are_not():
    def is_hidden(function):
        return has_hidden_code(jax.make_jaxpr(function)(jnp.eye(2)))

    assert is_hidden(lambda x: jax.jit(jax.ffi.ffi_call("my_matching", x))(x))
    assert not is_hidden(lambda x: (jax.debug.print("{}", x), jnp.linalg.inv(x), jnp.sort(x)))


def test_a_callback_that_calls_itself_equal_is_not_taken_for_the_other():
    class Less(Picky):
        def __call__(self, queues):
            return np.asarray(queues) - np.int32(self.threshold)

    assert [qpsjax.estimate(calling(Less(n)), **POINT).mean_delay for n in (1, 2)] == [1, 2]


def by_remaining(key, queues, remaining):
    return above(1, remaining if THRESHOLD else queues)


def by_any_remaining(key, queues, remaining=None):
    return above(0 if remaining is None else THRESHOLD, queues)


def by_arrivals(state, key, queues, arrivals):
    return state, above(THRESHOLD if arrivals.outputs is None else 0, queues)


@pytest.mark.parametrize(
    ("scheduler", "traffic"),
    [
        (by_remaining, IN_MESSAGES),
        slow(by_any_remaining, IN_MESSAGES),
        slow((lambda ports: 0, by_arrivals), {"arrivals": "independent"}),
    ],
)
def test_out_refuses_a_change_that_only_some_traffic_shows(
    scheduler, traffic, monkeypatch, tmp_path
):
    settings = POINT | traffic | {"load": 0.5, "out": tmp_path}
    assert qpsjax.estimate(scheduler, **settings) == qpsjax.estimate(scheduler, **settings)
    monkeypatch.setitem(globals(), "THRESHOLD", 3)
    with pytest.raises(qpsjax.InputError, match="different scheduler"):
        qpsjax.estimate(scheduler, **settings)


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


@pytest.mark.parametrize("kind", ["global", "jitted", "loop", "attribute", "array"])
def test_one_slot_sees_a_change(kind, monkeypatch):
    scheduler, set_to = captures(monkeypatch)[kind]
    for threshold, outputs in (0, [0, 1]), (3, [-1, 1]):
        set_to(threshold)
        assert qpsjax.match(scheduler, jax.random.key(0), [[2, 0], [0, 5]]).tolist() == outputs


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_an_edit_to_which_parameter_the_first_state_is_made_of(tmp_path):
    read = ["low"]

    def make(given):
        return lambda ports: given[read[0]], lambda level, key, queues: (
            level,
            above(level, queues),
        )

    family = qpsjax.grid(make, low=1.0, high=2.0)
    assert qpsjax.sweep(family, **POINT, out=tmp_path)[0].mean_delay == 1
    read[0] = "high"
    assert qpsjax.sweep(family, **POINT)[0].mean_delay == 2
    with pytest.raises(qpsjax.InputError, match="different scheduler"):
        qpsjax.sweep(family, **POINT, out=tmp_path)


def test_out_refuses_other_values_behind_the_same_labels(tmp_path):
    def family(level):
        return qpsjax.grid(lambda given: lambda key, q: above(given["a"], q), a={"some": level})

    qpsjax.sweep(family(1.0), **POINT, out=tmp_path)
    with pytest.raises(qpsjax.InputError, match="different scheduler"):
        qpsjax.sweep(family(2.0), **POINT, out=tmp_path)
