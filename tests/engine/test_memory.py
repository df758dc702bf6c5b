"""A device that is too small, or smaller than it says, slows a sweep but does not end it."""

import types

import jax
import pytest

import qpsjax
from qpsjax.engine import devices, programs, sizing, slots
from qpsjax.engine.chunks import advance
from qpsjax.engine.devices import find_hardware
from qpsjax.engine.simulation import Simulation
from qpsjax.lowering import compiler
from qpsjax.sweeps import session
from tests.engine.test_engine import parts
from tests.helpers import numbers
from tests.storage.test_resuming import SETTINGS, interrupt

SWEEP = {"scheduler": "qps-1", "ports": 4, "replicas": 4, "slots": 256, "warmup": 0}
LOADS = [0.2, 0.4]
COMPILED = compiler.compiled
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


class Card:
    """A CPU device, laid out as an accelerator. It notes each chunk that runs."""

    def __init__(self, monkeypatch):
        self.limit, self.runs_out, self.chunks = 2**34, lambda shape, points: False, []
        cpu = find_hardware(count=1)._replace(is_cpu=False)

        def watched(request):
            program, (kind, _, (_, (tile, *_), *_), _, _) = COMPILED(request), request.identity

            def run(*given):
                if kind is programs.chunk:
                    if self.runs_out(types.SimpleNamespace(tile=tile), len(given[1])):
                        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
                    self.chunks.append((len(given[1]), tile, devices.needed_by(program)))
                return program(*given)

            run.memory_analysis = program.memory_analysis
            return run

        monkeypatch.setattr(compiler, "compiled", watched)
        monkeypatch.setattr(slots, "slots_per_turn", lambda switch: 1)  # compiles sooner
        monkeypatch.setattr(sizing, "points_at_once", lambda *_: 2)
        monkeypatch.setattr(
            session, "find_hardware", lambda *_: cpu._replace(bytes_per_device=self.limit)
        )

    def sweep(self, **more):
        self.chunks = []
        return list(map(numbers, qpsjax.sweep(**SWEEP, load=LOADS, **more)))


@pytest.fixture
def card(monkeypatch):
    return Card(monkeypatch)


@pytest.mark.slow
def test_no_program_runs_that_by_its_own_plan_would_not_fit(card):
    rows, (points, _, needed) = card.sweep(), card.chunks[0]
    card.limit = needed - 1
    assert points == 2 and card.sweep() == rows
    assert all(points == 1 and size <= card.limit for points, _, size in card.chunks)


def test_when_the_device_runs_out_fewer_points_and_then_fewer_replicas_go_on(card):
    rows = card.sweep()
    card.runs_out = lambda shape, points: points > 1 or shape.tile > 1
    assert card.sweep() == rows and {chunk[:2] for chunk in card.chunks} == {(1, 1)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "message",
    [
        "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1.00GiB.",
        "INTERNAL: Autotuning failed for HLO: %fusion with error: Out of memory",
        "INTERNAL: Failed to load in-memory CUBIN: CUDA_ERROR_OUT_OF_MEMORY",
    ],
)
def test_running_out_while_compiling_shrinks_a_run_or_ends_it_as_budget(message, card, monkeypatch):
    rows, compile_it, fits = card.sweep(), compiler._compile, {(1, 1)}

    def autotuned(lowered, request):
        kind, _, (_, (tile, *_), *_), _, shapes = request.identity
        if kind is programs.chunk and (len(shapes.arrays()[1]), tile) not in fits:
            raise jax.errors.JaxRuntimeError(message)
        return compile_it(lowered, request)

    def sweep():
        compiler.start_compiling.cache_clear()
        COMPILED.cache_clear()
        return card.sweep()

    monkeypatch.setattr(compiler, "_compile", autotuned)
    assert sweep() == rows and {chunk[:2] for chunk in card.chunks} == fits
    fits.clear()
    assert [(row["status"], "memory" in row["note"]) for row in sweep()] == [("budget", True)] * 2
    compiler.start_compiling.cache_clear()


def test_a_point_that_cannot_run_ends_alone_and_goes_on_with_more_memory(card, tmp_path):
    rows = card.sweep()
    # After a chunk: both points, one, one with the other parked, and then a single replica.
    failures = iter([False, *[True] * 4])
    card.runs_out = lambda shape, points: next(failures, False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("qpsjax.estimation.run.STRIDE", 1)  # so the first chunk is one block
        first, second = card.sweep(out=tmp_path)
    assert (first["status"], second) == ("budget", rows[1]) and "memory" in first["note"]
    assert card.sweep(out=tmp_path)[0] == first
    card.limit *= 2
    assert card.sweep(out=tmp_path) == rows


@pytest.mark.slow
def test_an_overloaded_point_grows_alone():
    light, heavy = (
        Simulation(*parts(load=load, tails=True, capacity=63), 3, 0, find_hardware())
        for load in (0.1, 0.95)
    )
    assert list(map(len, advance([light, heavy], 1200))) == [1, 0]
    assert light.capacity_needed == 63 < heavy.capacity_needed and light.kind != heavy.kind


@pytest.mark.slow
def test_a_checkpoint_too_large_for_the_machine_is_refused_up_front(tmp_path, monkeypatch):
    interrupt(1, load=0.6, out=tmp_path)
    (path,) = tmp_path.glob("checkpoints/*")
    small = find_hardware()._replace(bytes_per_device=path.stat().st_size // 2)
    monkeypatch.setattr(session, "find_hardware", lambda *_: small)
    monkeypatch.setattr(sizing, "_FIRST_CAPACITIES", (127,))  # a fresh start would fit
    with pytest.raises(qpsjax.InputError, match="too large for this machine"):
        qpsjax.estimate(**SETTINGS, load=0.6, out=tmp_path)
    assert path.exists()
