import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest

import qpsjax
from benchmarks import users
from qpsjax.lowering import cache, compiler
from qpsjax.lowering.one_kernel import OneKernel
from tests.helpers import numbers

POINT = {"ports": 3, "load": 0.5, "slots": 200, "replicas": 2}
SCRIPT = f"""
import dataclasses, json, jax, qpsjax
from benchmarks.users import random_shift
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
before = dict(jax.config.values, jax_num_cpu_devices=2)
row = qpsjax.estimate(random_shift, devices=2, **{POINT})
assert dict(jax.config.values) == before
print(json.dumps([row.mean_delay, sum(hits)]))
"""
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def test_a_later_process_loads_a_users_program_and_replaces_a_damaged_one(tmp_path):
    def run():
        kept = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
        environment = kept | {"XDG_CACHE_HOME": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        return json.loads(done.stdout)

    delay, hits = run()
    (largest,) = tmp_path.glob("qpsjax/programs/*chunk*-cache")
    with largest.open("r+b") as file:
        file.seek(largest.stat().st_size // 2)
        file.write(bytes(4096))
    assert (hits, run(), run()) == (0, [delay, 1], [delay, 2])


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with cache._configured(jax_compilation_cache_dir=None):
        yield tmp_path / "qpsjax/programs"


def compile_one(number):
    with cache.in_use():
        jax.jit(lambda x: x * number).lower(1.0).compile()


def test_old_entries_make_room(own_cache, monkeypatch):
    compile_one(2)
    (first,) = own_cache.glob("*-cache")
    monkeypatch.setattr(cache, "_MOST_BYTES", int(2.5 * first.stat().st_size))
    for number in range(3, 7):
        compile_one(number)
    assert len(list(own_cache.glob("*-cache"))) == 2 and not first.exists()


@pytest.mark.parametrize("fault", ["writable", "foreign"])
def test_a_cache_that_others_could_fill_is_not_used(fault, own_cache, monkeypatch):
    own_cache.mkdir(parents=True, mode=0o700)
    if fault == "writable":
        own_cache.chmod(0o777)
    else:
        monkeypatch.setattr(os, "getuid", lambda: own_cache.stat().st_uid + 1)
    compile_one(7)
    assert not list(own_cache.iterdir())


def refusing(*_):
    raise NotImplementedError("a rule has met its match")


@pytest.mark.parametrize("broken", [(OneKernel, "run", refusing), (compiler, "options_for", None)])
def test_a_form_that_fails_falls_back_to_the_same_numbers(broken, monkeypatch, caplog):
    def options(platform, form, _):
        return {"xla_no_such_option": 1} if form.name == "ONE_KERNEL" else {}

    def forget():
        compiler.started.cache_clear()
        compiler.compiled.cache_clear()

    wanted = numbers(qpsjax.estimate(users.longest_first, **POINT))
    monkeypatch.setattr(*broken[:2], broken[2] or options)
    forget()
    try:
        assert numbers(qpsjax.estimate(users.longest_first, **POINT)) == wanted
    finally:
        forget()
    assert "slower form" in caplog.text


def test_a_scheduler_with_a_reference_falls_back_to_plain_jax():
    def with_reference(key, queues):
        outputs = jax.new_ref(jnp.zeros(len(queues), int))
        outputs[...] += users.random_shift(key, queues)
        return outputs[...]

    found, wanted = (qpsjax.estimate(one, **POINT) for one in (with_reference, users.random_shift))
    assert found.mean_delay == wanted.mean_delay
