"""A program that comes from the disk is the one that a trace would give."""

import os

import jax
import jax.numpy as jnp
import pytest
from jax.custom_batching import custom_vmap

import qpsjax
from benchmarks import users
from docs.examples.schedulers import qps3
from qpsjax import source
from qpsjax.engine import programs
from qpsjax.engine.introspection import inspected
from qpsjax.lowering import cache, compiler, exports
from qpsjax.settings.declared import SweepSettings
from qpsjax.sweeps import planning
from tests.helpers import label, numbers, slow

POINT = {"ports": 3, "load": 0.5, "slots": 200, "replicas": 2}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture
def disk(tmp_path, monkeypatch):
    """Runs an estimate as a new process would, and says if it had to trace its slots."""
    traces, run_device = [], programs.run_device
    monkeypatch.setattr(cache, "directory", lambda: str(tmp_path))
    monkeypatch.setattr(programs, "run_device", lambda *a: (traces.append(1), run_device(*a))[1])

    def estimate(scheduler):
        compiler.start_compiling.cache_clear()
        compiler.compiled.cache_clear()
        traces.clear()
        return numbers(qpsjax.estimate(scheduler, **POINT)), bool(traces)

    return estimate


@pytest.mark.parametrize("scheduler", ["rotor", users.random_shift, slow(qps3)], ids=label)
def test_a_full_cache_spares_the_trace(scheduler, disk):
    row, was_traced = disk(scheduler)
    assert was_traced and disk(scheduler) == (row, False)


def test_a_damaged_or_misplaced_entry_is_made_anew(disk, tmp_path):
    row, _ = disk("rotor")
    small, large = sorted(tmp_path.glob("exported/*"), key=lambda path: path.stat().st_size)
    whole = large.read_bytes()
    for content in whole[:-9] + bytes(9), small.read_bytes():
        large.write_bytes(content)
        assert disk("rotor") == (row, True)
    assert disk("rotor") == (row, False)


@pytest.mark.slow
def test_another_source_version_or_setting_is_another_entry(disk, monkeypatch):
    row, _ = disk("rotor")
    with jax.threefry_partitionable(not jax.config.jax_threefry_partitionable):
        assert disk("rotor")[1]
    monkeypatch.setattr(source, "digest", lambda: "edited")
    assert disk("rotor") == (row, True)
    monkeypatch.setattr(jax, "__version__", "0.99")
    assert disk("rotor") == (row, True)


def test_old_entries_make_room_and_no_other_file_does(tmp_path, monkeypatch):
    monkeypatch.setattr(exports, "_MOST_BYTES", 2500)
    mine = [tmp_path / "model.bin", tmp_path / ("f" * 64)]  # the second is named as an entry is
    for path in mine:
        path.write_bytes(bytes(5000))
        os.utime(path, (0, 0))
    for letter in "abcd":
        exports._write(tmp_path / (letter * 64), bytes(1000))
    assert all(path.exists() for path in mine) and len(list(tmp_path.iterdir())) == 4


def facts_of(scheduler, **more):
    (point,) = planning.plan(SweepSettings(scheduler, **POINT, **more)).points
    return inspected(point.switch, point.switch.tabulate(point.traffic))


def shifting(by):
    return lambda key, queues: (jnp.arange(3) + by(queues)) % 3


def test_a_digest_follows_what_is_captured_and_what_is_read():
    shifts = [1, 2, 1]
    first, other, again = (facts_of(shifting(lambda _, by=by: by)).digest for by in shifts)
    assert first == again != other and first
    # In the first slot, the slot's number is this very constant.
    number, zero = (
        facts_of("rotor", measure={"a": read})
        for read in (lambda s: s.number, lambda s: jnp.int32(0))
    )
    assert number.digest != zero.digest and number.identity != zero.identity


def test_code_that_a_trace_does_not_show_is_never_stored():
    batched = custom_vmap(lambda queues: queues.sum())
    batched.def_vmap(lambda size, flags, queues: (queues.sum(axis=(1, 2)), True))

    def called(queues):
        return jax.pure_callback(lambda q: q[0, 0], queues[0, 0], queues, vmap_method="sequential")

    assert facts_of(shifting(batched)).digest is facts_of(shifting(called)).digest is None
    assert facts_of(shifting(batched)).identity != facts_of(shifting(batched)).identity
