import dataclasses
import json
import os
import re
import subprocess
import sys
from importlib import metadata

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from benchmarks import users
from qpsjax.engine import chunks
from qpsjax.engine.devices import find_hardware
from qpsjax.lowering import cache, compiler, options
from qpsjax.lowering.one_kernel import OneKernel
from qpsjax.lowering.options import Strategy
from tests.helpers import label, numbers, slow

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


@pytest.mark.slow
def test_a_later_process_loads_a_users_program_and_replaces_a_damaged_one(tmp_path):
    def run():
        kept = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
        environment = kept | {"XDG_CACHE_HOME": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        return json.loads(done.stdout)

    delay, hits = run()
    (largest,) = tmp_path.glob("qpsjax/programs/*chunk*-cache")
    assert len(list(tmp_path.glob("qpsjax/programs/exported/*"))) == 2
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


@pytest.fixture
def afresh(monkeypatch):
    """Forgets the compiled programs, when it is called and after the test."""

    def forget():
        compiler.start_compiling.cache_clear()
        compiler.compiled.cache_clear()

    monkeypatch.setattr(compiler, "_refused", set())
    yield forget
    forget()


def test_nothing_compiles_while_an_accelerator_runs(afresh, monkeypatch):
    laid_out_as_gpu = find_hardware(count=1)._replace(is_cpu=False)
    submit, compilations, all_were_done = compiler._threads.submit, [], []

    def noting_submit(*arguments):
        compilations.append(submit(*arguments))
        return compilations[-1]

    def noting_advance(*arguments):
        all_were_done.append(all(future.done() for future in compilations))
        return chunks.advance(*arguments)

    monkeypatch.setattr("qpsjax.sweeps.session.find_hardware", lambda *_: laid_out_as_gpu)
    monkeypatch.setattr("qpsjax.cluster.shares.cores", lambda: 2)
    monkeypatch.setattr("qpsjax.estimation.run.advance", noting_advance)
    monkeypatch.setattr(compiler._threads, "submit", noting_submit)
    afresh()
    qpsjax.sweep("rotor,drrm", ports=2, load=0.1, slots=1, warmup=0, replicas=2)
    assert len(compilations) == 4 and set(all_were_done) == {True}


def test_a_strategy_that_fails_falls_back_to_the_same_numbers(afresh, monkeypatch, caplog):
    wanted = numbers(qpsjax.estimate(users.longest_first, **POINT))
    monkeypatch.setattr(OneKernel, "run", refusing)
    afresh()
    assert numbers(qpsjax.estimate(users.longest_first, **POINT)) == wanted
    assert "slower form" in caplog.text


@pytest.mark.parametrize("scheduler", ["qps-3", slow("mwm"), slow(users.float_sums)], ids=label)
def test_with_an_option_that_xla_lacks_it_falls_back_to_none(
    scheduler, afresh, monkeypatch, caplog
):
    wanted = numbers(qpsjax.estimate(scheduler, **POINT))
    monkeypatch.setattr(options, "compiler_options", lambda _: {"xla_no_such_option": 1})
    afresh()
    assert numbers(qpsjax.estimate(scheduler, **POINT)) == wanted
    qpsjax.check_scheduler(scheduler, ports=2)
    assert caplog.text.count("refused qpsjax's options") == 1 and "xla_no_such" in caplog.text


@pytest.mark.parametrize("in_a_file", [False, True])
def test_the_users_flags_go_before_ours(in_a_file, monkeypatch, tmp_path):
    def every():
        return options.options_for("cpu", Strategy.ONE_KERNEL, has_obstacles=False)

    every()  # XLA reads its flags once, and would abort on the made-up ones
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_prefer_vector_width_x=1")
    ours = every()
    assert "xla_cpu_prefer_vector_width" in ours
    for name in ours:
        (path := tmp_path / "flags").write_text(flags := f"--xla_other=1 --{name}=")
        monkeypatch.setenv("XLA_FLAGS", str(path) if in_a_file else flags)
        assert every().keys() == ours.keys() - {name}


def changed_option(name, dumps):
    """Its values in XLA's dump, if they are not the default. A CPU takes a GPU's options too."""
    (path,) = dumps.glob("*.debug_options")
    return set(re.findall(rf"\b{name}: (\w+)", path.read_text()))


def lowered_with_dumps(directory):
    dumping = {"xla_dump_to": str(directory), "xla_dump_hlo_as_text": True}
    return jax.jit(lambda x: x + 1, compiler_options=dumping).lower(1.0)


@pytest.fixture
def no_cache():
    with cache._configured(jax_enable_compilation_cache=False, jax_compilation_cache_dir=None):
        yield


def test_a_gpu_keeps_xlas_own_choice_of_what_goes_into_cuda_graphs():
    assert qpsjax.pure.compiler_options("gpu") == qpsjax.pure.compiler_options("cuda") == {}
    assert options.options_for("gpu", Strategy.ACCELERATOR, has_obstacles=False) == {}


@pytest.mark.parametrize(
    ("platform", "plugin", "is_cuda"),
    [("gpu", "xla_cuda13", True), ("gpu", "xla_rocm7", False), ("rocm", "xla_cuda12", False)],
)
def test_a_gpu_is_known_by_its_plugin(platform, plugin, is_cuda, monkeypatch):
    installed = [metadata.EntryPoint(plugin, f"jax_plugins.{plugin}", "jax_plugins")]
    monkeypatch.setattr(metadata, "entry_points", lambda group: installed)
    assert options.is_cuda(platform) == is_cuda


def scattering(dtype):
    def match(key, queues):
        pull = jnp.zeros(3, dtype).at[queues.argmax(axis=1)].add(queues.max(axis=1).astype(dtype))
        return (jnp.arange(3) + pull.argmax()) % 3

    return match


@pytest.mark.parametrize(("dtype", "is_ordered"), [(float, {"true"}), (int, set())])
def test_on_a_gpu_a_users_floats_are_scattered_in_a_fixed_order(
    dtype, is_ordered, afresh, no_cache, tmp_path, monkeypatch
):
    requests, compile_ = [], compiler._compile
    monkeypatch.setattr(compiler, "_compile", lambda *a: (requests.append(a[1]), compile_(*a))[1])
    afresh()
    qpsjax.estimate(scattering(dtype), **POINT)
    compile_(lowered_with_dumps(tmp_path), dataclasses.replace(requests[0], platform="gpu"))
    assert changed_option("xla_gpu_deterministic_ops", tmp_path) == is_ordered


def test_a_users_matrix_products_are_not_rounded_on_a_gpu():
    square = jax.jit(lambda matrix: matrix @ matrix)

    def match(key, queues):
        return qpsjax.max_weight_matching(key, square(queues.astype(float)))

    def arrivals(key, rates, slot):
        return rates @ rates > jax.random.uniform(key, rates.shape)

    square(jnp.ones((3, 3)))  # JAX now has a trace at the default precision
    switch = qpsjax.pure.switch(match, ports=3, load=0.5, arrivals=arrivals)
    traced = jax.jit(switch.step).trace(switch.rates, switch.init(switch.rates, jax.random.key(0)))
    products = re.findall(r".*dot_general.*", traced.lower(lowering_platforms=("cuda",)).as_text())
    assert len(products) == 2 and all("[HIGHEST, HIGHEST]" in line for line in products)


@pytest.mark.parametrize(
    ("processes", "for_speed", "sharding"),
    [(1, {}, set()), (2, {}, {"false"}), (2, {"xla_no_such_option": 1}, {"false"})],
)
def test_in_a_job_on_gpus_no_process_waits_for_anothers_autotuning(
    processes, for_speed, sharding, no_cache, tmp_path, monkeypatch
):
    monkeypatch.setattr(jax, "process_count", lambda: processes)
    monkeypatch.setattr(options, "compiler_options", lambda _: for_speed)
    monkeypatch.setattr(compiler, "_refused", {"gpu"})  # so that it does not warn
    request = compiler.CompileRequest(None, "gpu", Strategy.ACCELERATOR, False, refusing)
    compiler._compile(lowered_with_dumps(tmp_path), request)
    assert changed_option("xla_gpu_shard_autotuning", tmp_path) == sharding


def test_a_scheduler_with_a_reference_falls_back_to_plain_jax():
    def with_reference(key, queues):
        outputs = jax.new_ref(jnp.zeros(len(queues), int))
        outputs[...] += users.random_shift(key, queues)
        return outputs[...]

    found, wanted = (
        qpsjax.estimate(step, **POINT) for step in (with_reference, users.random_shift)
    )
    assert found.mean_delay == wanted.mean_delay


@pytest.mark.slow
def test_a_constant_table_in_a_program_of_several_kernels():
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.int32), (64, 64))
    measure = {"signed": lambda slot: (slot.arrivals * signs).sum(axis=0).max() >= 0}
    settings = POINT | {
        "ports": 64,
        "arrivals": lambda key, rates, _: jax.random.poisson(key, rates),
    }
    assert qpsjax.estimate("rotor", **settings, measure=measure).signed == 1
