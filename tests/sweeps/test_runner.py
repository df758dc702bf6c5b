import pytest

import qpsjax
from qpsjax.engine import chunks
from qpsjax.estimation import run
from qpsjax.lowering import compiler
from qpsjax.settings.declared import SweepSettings
from qpsjax.sweeps import delays, planning, runner
from tests.helpers import compilations, numbers
from tests.storage.test_resuming import StopAfter

TINY = {"scheduler": "qps-1", "ports": 2, "load": 0.2, "rtol": 0.01}


def test_a_sweep_begins_the_next_program_before_it_runs_the_first(monkeypatch):
    begun = []

    def advance(*arguments):
        begun.append(compilations())
        return chunks.advance(*arguments)

    monkeypatch.setattr(run, "advance", advance)
    monkeypatch.setattr("qpsjax.cluster.shares.cores", lambda: 2)
    before = compilations()
    qpsjax.sweep(["drrm", "tass"], ports=7, load=0.01, slots=1, replicas=5, seed=1)
    assert set(begun) == {compilations()} == {before + 4} and compiler.MOST_AT_ONCE >= 2


@pytest.fixture
def soon_long(monkeypatch):
    monkeypatch.setattr(run, "_FORESIGHT_SLOTS", 2**12)
    monkeypatch.setattr(run, "_LONG_SLOTS", 2**15)
    monkeypatch.setattr(runner, "will_be_long", lambda *_: False)


def test_only_a_long_run_of_a_tiny_switch_gets_more_replicas(soon_long):
    wide = qpsjax.estimate(**TINY)
    assert wide.replicas == 128 and numbers(wide) == numbers(qpsjax.estimate(**TINY, replicas=128))
    assert qpsjax.estimate(**TINY, replicas=2).replicas == 2
    assert qpsjax.estimate(**TINY | {"rtol": 0.3}).replicas == 2


def test_a_run_in_which_waiting_is_rare_begins_with_them(monkeypatch):
    monkeypatch.setattr(run.Run, "turns_out_long", lambda _: False)
    rare = TINY | {"load": 0.02, "rtol": 0.05}
    cases = [{}, {"rtol": 0.5}, {"atol": 0.01}, {"load": 0.5}]
    assert [qpsjax.estimate(**rare | one).replicas for one in cases] == [128, 2, 2, 2]


def test_a_run_widens_at_the_same_slot_however_it_is_interrupted(soon_long, tmp_path):
    plan, stops = planning.plan(SweepSettings(**TINY, out=tmp_path)), 0
    while stops < 100:
        try:
            (resumed,) = delays.run_sweep(plan, StopAfter(2))
            break
        except KeyboardInterrupt:
            stops += 1
    assert 3 < stops < 100 and numbers(resumed) == numbers(qpsjax.estimate(**TINY))
