"""A directory holds the results of one code under each name, and knows that code again."""

import itertools
import json
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from qpsjax.lowering import compiler
from qpsjax.sweeps import repeating
from tests.conftest import ROOT
from tests.helpers import quick_only
from tests.storage import study
from tests.storage.test_resuming import interrupt
from tests.sweeps.test_never_stale import POINT, above

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SHORT = {"ports": 3, "load": 0.4, "slots": 200, "replicas": 2}


def files_in(out):
    return {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}


@pytest.fixture
def repeated(monkeypatch):
    """The points that have been run again to be compared."""
    points, difference = [], repeating.difference
    monkeypatch.setattr(
        repeating, "difference", lambda *a: (points.append(a[0]), difference(*a))[1]
    )
    return points


def picky(least):
    return lambda key, queues: jnp.where(queues.diagonal() > least, jnp.arange(len(queues)), -1)


def other_half_of_the_state(edited):
    def step(state, key, rates, slot):  # Both halves start equal.
        return (0.5, 1.5), jax.random.bernoulli(key, rates * state[edited])

    return {"arrivals": qpsjax.ArrivalProcess(step, lambda key, rates: (1.0, 1.0))}


def measure_and_longer_grid(edited):
    def make(given):
        return lambda ports: 0, lambda n, key, q: (1 - n, picky(given["least"])(key, q))

    family = qpsjax.grid(make, least=[1.0, 2.0][: 1 + edited])
    return {"scheduler": family, "measure": {"m": lambda slot: slot.queues.sum() + edited}}


def measure_and_another_scheduler(edited):
    schedulers = {"first": picky(0)} if not edited else "rotor"
    return {"scheduler": schedulers, "measure": {"m": lambda slot: slot.queues.sum() + edited}}


def scheduler_and_other_ports(edited):
    return {"scheduler": {"mine": picky(edited)}, "ports": 3 + edited}


def only_at_the_stored_ports(edited):
    def match(key, queues):
        return picky(edited * (len(queues) == 3))(key, queues)

    return {"scheduler": match, "ports": 3 + edited}


def measure_with_callback(edited):
    def on_the_host(slot):
        like = jax.ShapeDtypeStruct((), jnp.int32)
        total = lambda queues: np.int32(queues.sum() + edited)  # noqa: E731
        return jax.pure_callback(total, like, slot.queues, vmap_method="sequential")

    return {"measure": on_the_host, "load": 0.4 + edited / 10}


def built_in_behind_a_label(edited):
    return {"scheduler": {"mine": "drrm" if edited else "rotor"}}


EDITS = [
    other_half_of_the_state,
    measure_and_longer_grid,
    measure_and_another_scheduler,
    scheduler_and_other_ports,
    only_at_the_stored_ports,
    measure_with_callback,
    built_in_behind_a_label,
]


@pytest.mark.parametrize("jax_is_another", [False, True])
@pytest.mark.parametrize("edit", quick_only(EDITS, EDITS[3:6:2].__contains__))
def test_an_edit_is_refused_and_changes_no_file(edit, jax_is_another, tmp_path, monkeypatch):
    settings = SHORT | {"scheduler": "rotor", "out": tmp_path}
    first = qpsjax.sweep(**settings | edit(0))
    before = files_in(tmp_path)
    if jax_is_another:
        monkeypatch.setattr(jax, "__version__", "0.99")
    with pytest.raises(qpsjax.InputError, match=r"results of a different|cannot run .* again"):
        qpsjax.sweep(**settings | edit(1))
    assert files_in(tmp_path) == before and qpsjax.sweep(**settings | edit(0)) == first


def test_unchanged_code_is_known_by_its_trace_in_any_context(tmp_path, repeated):
    settings = SHORT | {"measure": {"m": lambda slot: slot.queues.sum()}, "out": tmp_path}
    qpsjax.sweep({"first": (lambda ports: 0, lambda n, key, q: (n, picky(0)(key, q)))}, **settings)
    qpsjax.sweep({"second": picky(1)}, **settings | {"ports": 2})
    qpsjax.sweep({"second": picky(1)}, **settings)
    assert len(qpsjax.load(tmp_path)) == 3 and not repeated


def test_the_order_of_lines_and_unread_values_make_no_other_code(tmp_path, repeated):
    def first(key, queues):
        least, lengths = queues.min(), queues + 1
        return above(least, lengths)

    def second(key, queues):
        _, lengths, least = queues.max(), queues + 1, queues.min()
        return above(least, lengths)

    rows = [qpsjax.sweep({"mine": code}, **POINT, out=tmp_path) for code in (first, second)]
    assert rows[0] == rows[1] and not repeated


def test_same_code_vouches_only_where_a_trace_cannot_tell(tmp_path, repeated, monkeypatch):
    (row,) = qpsjax.sweep({"mine": picky(0)}, **POINT, out=tmp_path)
    with pytest.raises(qpsjax.InputError, match="different scheduler mine;"):
        qpsjax.sweep({"mine": picky(1)}, **POINT, out=tmp_path, same_code=True)
    monkeypatch.setattr(jax, "__version__", "0.99")
    assert qpsjax.sweep({"mine": picky(1)}, **POINT, out=tmp_path, same_code=True) == [row]
    assert not repeated


def test_code_that_changes_between_traces_is_read_once_for_its_rows_programs_and_record(tmp_path):
    counter = itertools.count()
    settings = POINT | {"out": tmp_path}
    (row,) = qpsjax.sweep({"mine": lambda key, q: above(next(counter), q)}, **settings)
    honest = {"mine": lambda key, queues: above(int(row.mean_delay), queues)}
    assert qpsjax.sweep(honest, **settings) == [row]
    for least in range(next(counter)):  # as a new process would find the cache on disk
        compiler.start_compiling.cache_clear()
        compiler.compiled.cache_clear()
        found = qpsjax.estimate(lambda key, queues, least=least: above(least, queues), **POINT)
        assert found.mean_delay == least


def test_a_checkpoint_in_doubt_is_compared_too(tmp_path, monkeypatch):
    settings = {"pattern": np.eye(2), "ports": 2, "load": 0.9, "tails": False, "out": tmp_path}
    interrupt(1, scheduler={"mine": picky(0)}, min_slots=10**6, **settings)
    monkeypatch.setattr(jax, "__version__", "0.99")
    with pytest.raises(qpsjax.InputError, match="does not lead to its checkpoint"):
        qpsjax.sweep({"mine": picky(1)}, replicas=5, **settings)


def test_rows_that_a_command_cannot_run_stay_in_doubt_until_one_can(
    tmp_path, repeated, monkeypatch
):
    def run(name, least, **more):
        return qpsjax.sweep({name: picky(least)}, **POINT | more, measure=measure, out=tmp_path)

    measure = {"m": lambda slot: slot.queues.sum()}
    first, second = run("first", 0), run("second", 1)
    monkeypatch.setattr(jax, "__version__", "0.99")
    measure = {"m": lambda slot: slot.queues.T.sum()}  # as another JAX might trace the same code
    assert run("first", 0) == first
    with pytest.raises(qpsjax.InputError, match=r"cannot run second .* again.*same_code"):
        run("first", 0, seed=1)
    assert run("second", 1) == second and len(run("first", 0, seed=1)) == 1


def test_a_directory_of_0_3_0_with_a_scheduler_of_blocks_goes_on(tmp_path, repeated):
    out = shutil.copytree(ROOT / "tests/stored/format-2-blocks", tmp_path / "out")
    (stored,), settings = qpsjax.load(out), study.CASES["blocks"][1] | {"out": out}
    with pytest.raises(qpsjax.InputError, match="different scheduler of_blocks"):
        qpsjax.sweep(**settings | {"scheduler": {"of_blocks": picky(0)}, "load": 0.5})
    for _ in range(2):
        assert qpsjax.sweep(**settings)[0] == stored
    assert [point.load for point in repeated] == [0.3, 0.3]
    assert not any(
        json.loads((out / "settings.json").read_text())["manifest"]["unchecked"].values()
    )
