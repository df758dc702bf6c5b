import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from benchmarks import users
from qpsjax import limits
from qpsjax.engine import programs, sizing, wide
from qpsjax.engine.chunks import STRIDE, OutOfRoom, advance, prepare
from qpsjax.engine.devices import Hardware, find_hardware
from qpsjax.engine.simulation import Simulation
from qpsjax.engine.slots import ProgramSpec
from qpsjax.lowering.options import Strategy
from qpsjax.meters import tails
from qpsjax.model.arrivals import arrival_model
from qpsjax.model.fabric import Fabric
from qpsjax.model.switch import Switch
from qpsjax.schedulers.catalog import SAMPLE, family_of
from qpsjax.settings.declared import LoadSettings
from qpsjax.settings.workloads import one_traffic
from tests.helpers import (
    IN_MESSAGES,
    assert_same_totals,
    compilations,
    label,
    metered,
    numbers,
    quick_only,
    slow,
)
from tests.model.test_traffic import models_for


def parts(
    name="qps-3",
    load=0.95,
    ports=6,
    arrivals="bernoulli",
    burst=None,
    chain=None,
    sizes=None,
    controlled=False,
    **more,
):
    _, traffic = one_traffic(
        LoadSettings(
            load=load, ports=ports, arrivals=arrivals, burst=burst, chain=chain, sizes=sizes
        )
    )
    switch = Switch(qpsjax.scheduler(name), arrival_model(traffic), ports, **more)
    if family_of(switch.scheduler).gives_hold:
        switch = switch._replace(fabric=Fabric(reconfiguration=2), scheduler_holds=True)
    return metered(switch, controlled=controlled), traffic


@pytest.mark.slow
def test_a_full_buffer_grows_and_changes_nothing():
    tight, roomy = (
        Simulation(*parts(tails=True, capacity=capacity), 3, 0, find_hardware())
        for capacity in (63, 4095)
    )
    chunks = [advance([tight], n, np.array([[n == 900]]))[0][0] for n in (1, 299, 900)]
    assert tight.switch.capacity > 63
    assert_same_totals(chunks[0].then(chunks[1]).then(chunks[2]), advance([roomy], 1200)[0][0])


def test_queues_that_cannot_grow_end_the_run_with_its_state_whole():
    simulation = Simulation(*parts(tails=True, capacity=63), 3, 0, find_hardware())
    assert simulation.states
    simulation.hardware = simulation.hardware._replace(bytes_per_device=10_000)
    with pytest.raises(OutOfRoom, match="memory"):
        advance([simulation], 1200)
    assert not simulation.snapshot()[".slot"].any()


@pytest.mark.parametrize("name", ["qps-3", "qps-3:sampler=gumbel", "maximal"])
@pytest.mark.slow
def test_devices_tiles_and_batched_points_change_nothing(name, monkeypatch):
    def totals(devices, loads):
        hardware = find_hardware(count=devices)
        batch = [Simulation(*parts(name, load, 12, trusted=True), 7, 3, hardware) for load in loads]
        return advance(batch, 300)[-1][0]

    alone = totals(1, [0.7])
    monkeypatch.setattr(sizing, "_CPU_TILE_REPLICAS", 2)
    assert_same_totals(alone, totals(2, [0.2, 0.5, 0.7]))


def test_a_sweep_over_loads_and_patterns_compiles_once():
    common = {"ports": 9, "slots": 64, "replicas": 4}
    qpsjax.estimate(load=0.1, **common)
    before = compilations()
    assert len(qpsjax.sweep(load="0.2:0.4:0.1", pattern="all", **common)) == 12
    assert compilations() == before


def test_sums_are_exact_past_32_bits():
    """With nothing sent at load 1, each input holds t packets after slot t."""
    slots = 200_000
    with pytest.warns(RuntimeWarning, match="drifting"):
        result = qpsjax.estimate(
            lambda key, queues: jnp.full(2, -1), ports=2, load=1, slots=slots, warmup=0, replicas=2
        )
    assert result.mean_backlog == slots + 1 and result.throughput == 0
    total = wide.WideSum(jnp.full(1024, 2**32 - 1, jnp.uint32), jnp.full(1024, 500))
    digits = wide.digits([total.plus(jnp.int32(7))])
    assert wide.from_digits(np.asarray(digits)) == [1024 * (501 * 2**32 + 6)]


def test_the_backlog_limit_is_reported_and_not_passed(monkeypatch):
    monkeypatch.setattr(limits, "MAX_INPUT_BACKLOG", 100)
    with pytest.warns(RuntimeWarning, match="100 waiting packets"):
        result = qpsjax.estimate(
            "islip-1", ports=4, pattern="diagonal", load=1, slots=5000, warmup=0
        )
    assert result.status == "budget" and result.measured_slots < 5000


def test_delay_bins_hold_their_delays():
    delays = np.unique(np.r_[0:3000, np.geomspace(1, limits.MAX_SLOTS, 9999).astype(int)])
    bins = np.asarray(tails.bin_of(jnp.asarray(delays)))
    low, high = tails.lowest_delay(bins), tails.lowest_delay(bins + 1) - 1
    assert np.all((low <= delays) & (delays <= high) & (high - low <= delays / 512))
    assert np.array_equal(low[:1024], high[:1024])
    assert all(index < tails.bins_for(d) for index, d in zip(bins, delays, strict=True))


def test_an_accelerator_batch_follows_its_memory():
    switch, traffic = parts(ports=64, capacity=255)
    table = switch.arrivals.tabulate(traffic)
    device = type("Device", (), {"platform": "gpu"})
    sizes = []
    for memory in (2**28, 80 * 2**30):
        hardware = Hardware((device,), memory)
        replicas = sizing.default_replicas(switch, table, hardware, automatic=False)
        sizes.append(replicas * sizing.points_at_once(switch, table, replicas, hardware))
        assert sizes[-1] * 5 * 64 * (4 * 64 + 2 * 256) < memory
    assert sizes[0] < 1024 and sizes[1] * 64 == 2**20


def test_points_that_share_a_device_each_stop_on_their_own(monkeypatch):
    settings = {"scheduler": "qps-1", "ports": 4, "load": [0.2, 0.9, 0.6], "replicas": 32}
    one_by_one = qpsjax.sweep(**settings)
    monkeypatch.setattr(sizing, "points_at_once", lambda *_: 2)
    assert list(map(numbers, qpsjax.sweep(**settings))) == list(map(numbers, one_by_one))
    assert len({result.measured_slots for result in one_by_one}) == 3


@pytest.mark.parametrize(
    "name", ["qps-3", *map(slow, ["islip", "mwm", users.longest_first])], ids=label
)
def test_the_slots_are_one_kernel_that_never_copies_the_queues(name):
    """Speed rests on this, and a new XLA could end it without changing a number."""
    switch, traffic = parts(name, 0.5, 48, controlled=True, trusted=isinstance(name, str))
    run = Simulation(switch, traffic, 1, 0, find_hardware())
    text = prepare(run, 1, STRIDE)[0].result().as_text()
    bodies = dict(re.findall(r"^%([\w.-]+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S))
    (kernel,) = re.findall(
        r'to_apply=%([\w.-]+), [^\n]*inlineable="false",xla_cpu_small_call', text
    )

    def inside(name):
        called = re.findall(r"(?:to_apply|body|calls)=%([\w.-]+)", bodies[name])
        return bodies[name] + "".join(map(inside, called))

    pieces = inside(re.search(r"body=%([\w.-]+)", inside(kernel))[1])
    slots = max((inside(body) for body in re.findall(r"body=%([\w.-]+)", pieces)), key=len)
    assert "s32[2304]" in slots and not re.search(r"s32\[(2304|48,48)\]\S* copy\(", slots)


@pytest.mark.parametrize(
    "name", quick_only([*SAMPLE, "mwm:solver=optax"], lambda name: name == "sw-qps")
)
def test_everything_lowers_for_cuda_as_pure_32_bit_code(name):
    mesh = find_hardware(count=1).mesh
    models = models_for(name)
    if name not in ("qps-3", "sw-qps"):  # the others share the models out, to keep this short
        models = models[len(name) % 3 :: 3]
    if name in ("srpt", "ocf"):
        models = [IN_MESSAGES, IN_MESSAGES | {"fabric": Fabric(reconfiguration=2, hold="adaptive")}]
    for model in models:
        switch, traffic = parts(
            name, 0.5, controlled=True, tails=True, capacity=255, trusted=True, **model
        )
        table = switch.arrivals.tabulate(traffic)
        shape = ProgramSpec(switch, 4, STRIDE, sizing.report_words(switch, table))
        start, chunk = (
            programs.on_mesh(program, shape, Strategy.ACCELERATOR, mesh)
            for program in (programs.start, programs.chunk)
        )
        individuals = programs.Individuals(np.arange(4, dtype="uint32"))
        states = jax.eval_shape(start, np.uint32(0), table, individuals)
        traced = chunk.trace(programs.chunk_plan(1, 1, np.ones((1, 4), bool)), [table], [states])
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert "stablehlo.while" in text
        assert not re.search(r"[<x]f64>|@\w*callback|stablehlo\.(infeed|outfeed|send|recv)", text)


@pytest.mark.parametrize("name", ["islip", "mwm"])
def test_the_pure_step_can_be_exported(name):
    switch = qpsjax.pure.switch(name, ports=4, load=0.5)
    state = jax.eval_shape(switch.init, switch.rates, jax.random.key(0))
    exported = jax.export.export(jax.jit(switch.step), platforms=["cuda"])(switch.rates, state)
    assert "stablehlo" in exported.mlir_module()


@pytest.mark.parametrize(
    "name", ["mwm", *map(slow, ["qps-3", "qps-islip", "maximal", "qps-serena", "ilqf"])]
)
def test_64_bit_mode_changes_nothing(name):
    def outputs():
        switch = qpsjax.pure.switch(name, ports=3, load=0.9, tails=True, capacity=60)

        def one_slot(state, _):
            state, slot = switch.step(switch.rates, state)
            return state, slot.outputs

        start = switch.init(switch.rates, jax.random.key(0))
        return np.asarray(jax.lax.scan(one_slot, start, length=50)[1])

    narrow = outputs()
    with jax.enable_x64():
        np.testing.assert_array_equal(outputs(), narrow)
