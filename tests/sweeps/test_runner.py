import jax
import numpy as np
import pandas as pd
import pytest

import qpsjax
from qpsjax.engine import chunks, sizing
from qpsjax.estimation import run
from qpsjax.lowering import compiler
from qpsjax.settings.declared import SweepSettings
from qpsjax.sweeps import delays, planning, runner
from tests.helpers import compilations, numbers, slow, trace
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
    monkeypatch.setattr(run, "LONG_SLOTS", 2**15)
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


def programs_for(run):
    before = compilations()
    return run(), compilations() - before


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "fabrics",
    [
        {"buffer": [2, 3, 5000]},
        slow({"reconfiguration": [1, 4], "hold": ["none", "frame:slots=7"]}),
        slow({"reconfiguration": 2, "hold": ["adaptive", "adaptive:gamma=0.5:delta=0.7"]}),
    ],
    ids=str,
)
def test_one_program_serves_all_numbers_of_a_fabric_and_runs_them_together(fabrics, monkeypatch):
    settings = {"scheduler": "drrm", "ports": 5, "load": 0.9, "slots": 300, "replicas": 1}
    rows, programs = programs_for(lambda: qpsjax.sweep(**settings, **fabrics, warmup=0))
    assert programs == 2 and len({row.mean_backlog for row in rows}) == len(rows) > 1
    for row in rows[:: len(rows) - 1]:  # the pure layer has the numbers as constants
        own = {name: getattr(row, name) for name in fabrics}
        switch = qpsjax.pure.switch("drrm", ports=5, load=0.9, **own)
        slots = trace(switch, 300, keys=jax.random.fold_in(jax.random.key(0), 0)[None])
        assert row.mean_backlog == slots["backlog"].sum() / 300
    monkeypatch.setattr(sizing, "points_at_once", lambda *_: 4)
    assert list(map(numbers, qpsjax.sweep(**settings, **fabrics, warmup=0))) == list(
        map(numbers, rows)
    )


@pytest.mark.slow
def test_traces_of_about_one_size_share_a_program_and_run_together(monkeypatch):
    def table(count, gap):
        index = np.arange(count)
        return pd.DataFrame(
            {"time": index // 3 * gap, "src": index % 5, "dst": index**2 % 5, "packets": 2}
        )

    settings = {"arrivals": "trace", "pattern": {"short": table(30, 1), "long": table(200, 1000)}}
    rows, programs = programs_for(lambda: qpsjax.sweep("drrm", **settings))
    assert programs == 2 and [len(row.messages.size) for row in rows] == [30, 200]
    monkeypatch.setattr(sizing, "points_at_once", lambda *_: 2)
    assert list(map(numbers, qpsjax.sweep("drrm", **settings))) == list(map(numbers, rows))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_long_bursts_start_with_the_room_and_the_bins_that_they_need():
    settings = {"ports": 6, "load": 0.5, "arrivals": "onoff", "burst": 1024, "tails": True}
    row, programs = programs_for(
        lambda: qpsjax.estimate("drrm", **settings, slots=40_000, replicas=16)
    )
    assert programs == 2 and row.max_delay > 2048 and row.mean_backlog > 1023


def test_a_baseline_counts_once_towards_the_limit_on_points(monkeypatch):
    settings = SweepSettings(["qps-1", "islip", "pim"], ports=4, load=[0.1, 0.2], baseline="mwm")
    monkeypatch.setattr("qpsjax.values.MAX_POINTS", 8)
    assert len(planning.plan(settings).points) == 8
    monkeypatch.setattr("qpsjax.values.MAX_POINTS", 7)
    with pytest.raises(qpsjax.InputError, match="at most 7 points"):
        planning.plan(settings)
