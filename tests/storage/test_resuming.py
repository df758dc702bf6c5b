import errno
import functools
import itertools
import json
import os
import shutil
import signal
import time
import types

import filelock
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from qpsjax.engine.devices import find_hardware
from qpsjax.results import tables
from qpsjax.settings.declared import SweepSettings
from qpsjax.storage import checkpoint, store
from qpsjax.sweeps import delays, observers, planning, runner
from tests.conftest import ROOT
from tests.helpers import DEVIATIONS, numbers, slow
from tests.storage import own

SETTINGS = {"scheduler": "qps-1", "ports": 4, "replicas": 5, "tails": True, "rtol": 0.05}
FLAGS = [f"--{name}={value}" for name, value in SETTINGS.items()]


def own_init(ports):
    return {"turn": 0, "key": jax.random.key(1)}


def own_step(state, key, queues):
    turn = state["turn"] + 1 + (jax.random.key_data(key)[0] & 1).astype(int)
    return state | {"turn": turn}, (jnp.arange(len(queues)) + turn) % len(queues)


class StopAfter(observers.Observer):
    def __init__(self, chunks):
        self.chunks, self.slots = chunks, []

    def advanced(self, columns, slots):
        self.chunks -= 1
        self.slots.append(slots)
        self.stop_requested = self.chunks <= 0


def observed(observer, **settings):
    return delays.run_sweep(planning.plan(SweepSettings(**SETTINGS | settings)), observer)


def interrupt(chunks, **settings):
    with pytest.raises(KeyboardInterrupt):
        observed(StopAfter(chunks), **settings)


def rows_of(process):
    out, err = process.communicate(timeout=240)
    assert process.returncode == 0, err
    return list(map(numbers, json.loads(out))) if out else None


def test_a_resumed_run_equals_an_unbroken_one(tmp_path):
    settings = {"load": 0.6, "rtol": 0.01}
    for chunks in (1, 3, 2):
        interrupt(chunks, **settings, out=tmp_path)
    steps, afresh = StopAfter(10**9), StopAfter(10**9)
    (resumed,) = observed(steps, **settings, out=tmp_path)
    assert numbers(resumed) == numbers(observed(afresh, **settings)[0])
    assert not list(tmp_path.glob("checkpoints/*")) and steps.slots[0] > afresh.slots[2]


def test_more_time_continues_a_point_that_ran_out(tmp_path):
    with pytest.warns(RuntimeWarning):
        short = qpsjax.estimate(**SETTINGS, load=0.6, out=tmp_path, max_seconds=0.001)
    assert short.status == "budget"
    longer = qpsjax.estimate(**SETTINGS, load=0.6, out=tmp_path)
    assert numbers(longer) == numbers(qpsjax.estimate(**SETTINGS, load=0.6))


def test_new_loads_run_alone_and_old_rows_stay(tmp_path, monkeypatch):
    (first,) = qpsjax.sweep(**SETTINGS, load=0.5, out=tmp_path)
    loads, step = set(), runner.step
    monkeypatch.setattr(runner, "step", lambda runs: (loads.add(runs[0].traffic.load), step(runs)))
    assert qpsjax.sweep(**SETTINGS, load=[0.4, 0.5], out=tmp_path)[1] == first
    qpsjax.sweep(**SETTINGS, load=0.6, out=tmp_path)
    assert loads == {0.4, 0.6}
    assert sorted(row["load"] for row in tables.read_results(tmp_path, "")) == [0.4, 0.5, 0.6]


def test_the_table_is_not_written_again_for_every_point(tmp_path, monkeypatch):
    writes, write = [], store.Store.write
    monkeypatch.setattr(store.Store, "write", lambda *given: (writes.append(1), write(*given)))
    # On this clock every reading takes a second, so a table is as dear as a whole point.
    monkeypatch.setattr(store, "time", types.SimpleNamespace(monotonic=itertools.count().__next__))
    settings = {"ports": 4, "load": "0.001:0.1:0.001", "slots": 1, "replicas": 2, "out": tmp_path}
    rows = qpsjax.sweep(**settings)
    assert len(writes) < 10 and len(tables.read_results(tmp_path, "")) == 100
    writes.clear()
    assert qpsjax.sweep(**settings) == rows and len(writes) == 1


def test_trouble_gets_a_message_and_spares_finished_results(cli, tmp_path, monkeypatch):
    command = ("run", *FLAGS, "--load=0.5,0.6", f"--out={tmp_path}")
    qpsjax.estimate(**SETTINGS, load=0.5, out=tmp_path)
    interrupt(3, load=0.6, out=tmp_path)
    finished = (tmp_path / "results.csv").read_bytes()

    def refusal(*more):
        code, out, err = cli(*command, *more)
        assert code and not out and (tmp_path / "results.csv").read_bytes() == finished
        return err

    assert "with replicas 5, not 6" in refusal("--replicas=6")
    assert "with confidence 0.98, not 0.9" in refusal("--confidence=0.9")
    with filelock.FileLock(tmp_path / "lock"):
        assert "another run is using" in refusal()

    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        assert "No space left" in refusal()
    (path,) = tmp_path.glob("checkpoints/*.npz")
    whole = path.read_bytes()
    for damaged in (whole[:-99], whole[:9000] + bytes([whole[9000] ^ 1]) + whole[9001:], b""):
        path.write_bytes(damaged)
        assert f"{path} is damaged" in refusal()
    path.unlink()
    assert cli(*command)[0] == 0


def test_a_table_that_a_spreadsheet_holds_open_does_not_stop_a_sweep(cli, tmp_path, monkeypatch):
    replace, command = os.replace, ("run", *FLAGS, "--load=0.3,0.5", f"--out={tmp_path}")

    def as_on_windows(draft, path):
        if str(path).endswith("results.csv"):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(draft, path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", as_on_windows)
        code, _, said = cli(*command)
    assert code == 0 and said.count("open in another program") == 1 and "make room" not in said
    assert len(list(tmp_path.glob("points/*.json"))) == 2 and not list(tmp_path.glob("*results*"))
    assert cli(*command)[0] == 0 and (tmp_path / "results.csv").read_text().count("\n") == 3


def test_an_edited_matrix_or_a_strangers_file_is_not_overwritten(tmp_path):
    settings = {"load": 0.3, "slots": 16, "replicas": 2, "out": tmp_path / "out"}
    qpsjax.estimate(pattern=[[1, 0], [0, 1]], **settings)
    with pytest.raises(qpsjax.InputError, match="different matrix"):
        qpsjax.estimate(pattern=[[1, 1], [0, 1]], **settings)
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(qpsjax.InputError, match="overwrite"):
        qpsjax.estimate(ports=2, **settings | {"out": tmp_path})


def test_signals_lose_nothing(spawn, cli, tmp_path):
    command = ("run", *FLAGS, "--load=0.5", "--min_slots=60000", "--format=json")

    def saved():
        return [path.stat().st_mtime_ns for path in tmp_path.glob("out/checkpoints/*.npz")]

    for number, code in [(signal.SIGINT, 130), (signal.SIGKILL, -9), (signal.SIGTERM, 143)]:
        before, process = (
            saved(),
            spawn(*command, "--out=out", "--checkpoint_seconds=0", cwd=tmp_path),
        )
        while saved() == before:
            assert process.poll() is None, process.communicate()
            time.sleep(0.005)
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=120)[1] and process.returncode == code
    resumed, unbroken = (cli(*command, *more)[1] for more in ([f"--out={tmp_path / 'out'}"], []))
    assert numbers(json.loads(resumed)[0]) == numbers(json.loads(unbroken)[0])


@pytest.mark.slow
def test_a_users_state_resumes_on_other_devices(tmp_path):
    settings = {"scheduler": (own_init, own_step), "load": 0.5, "tails": False}
    interrupt(2, **settings, out=tmp_path)
    resumed = qpsjax.estimate(**SETTINGS | settings, out=tmp_path, devices=1)
    assert numbers(resumed) == numbers(qpsjax.estimate(**SETTINGS | settings))


def test_format_1_still_opens(tmp_path):
    """The directory holds a finished point and a checkpoint, and must never be rewritten."""
    out = shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "out")
    (stored,) = tables.read_results(out, "")
    finished, resumed = qpsjax.sweep(**SETTINGS, load=[0.5, 0.6], out=out)
    assert (finished.mean_delay, finished.seconds) == (stored["mean_delay"], stored["seconds"])
    assert numbers(resumed) == numbers(qpsjax.estimate(**SETTINGS, load=0.6, estimator="plain"))
    assert qpsjax.estimate(**SETTINGS, load=0.4, out=out).estimator == "plain"
    with pytest.raises(qpsjax.InputError, match="with estimator plain, not controlled"):
        qpsjax.estimate(**SETTINGS, load=0.4, out=out, estimator="controlled")


MODELS = {"ports": 3, "replicas": 2, "rtol": 0.02, "load": 0.6}


@pytest.mark.parametrize(
    "point",
    [
        slow({"scheduler": "qps-3", "arrivals": "independent"}),
        {"scheduler": "qps-3", "arrivals": "markov", "burst": 4},
        slow({"scheduler": "islip", "arrivals": "markov", "burst": 4}),
        {"scheduler": "mwm"},
    ],
    ids=str,
)
def test_format_1_checkpoints_of_every_kind_go_on(point, tmp_path):
    out = shutil.copytree(ROOT / "tests/stored/format-1-models", tmp_path / "out")
    (planned,) = planning.plan(SweepSettings(**MODELS, **point)).points
    path = out / "checkpoints" / f"{planned.key}.npz"
    start = functools.partial(planned.start, find_hardware(), False)
    run, stored = checkpoint.load(path, planned.switch, start), np.load(path)
    state, queues = run.simulation.snapshot(), stored["state.queues"]
    assert run.slots == stored["state.slot"][0] > 1000 and np.array_equal(state[".queues"], queues)
    if point.get("arrivals") == "markov":
        is_on = (state[".source"][..., None] == np.arange(3)).any(axis=1)
        np.testing.assert_array_equal(is_on, stored["state.source"])
    if point["scheduler"] == "qps-3":
        pool = state[".scheduler.outputs"].reshape(2, -1, 3)
        for replica, source in np.ndindex(2, 3):
            packets = pool[replica, : state[".scheduler.sizes"][replica, source], source]
            assert np.bincount(packets, minlength=3).tolist() == queues[replica, source].tolist()
    resumed, fresh = (qpsjax.estimate(**MODELS, **point, out=where) for where in (out, None))
    assert (resumed.status, resumed.estimator) == ("converged", "plain")
    error = np.hypot(*(row.ci_high - row.mean_delay for row in (resumed, fresh))) / 2.33
    assert abs(resumed.mean_delay - fresh.mean_delay) < DEVIATIONS * error


def test_format_1_differences_keep_their_numbers(tmp_path):
    out = shutil.copytree(ROOT / "tests/stored/format-1-models", tmp_path / "out")
    stored = tables.read_results(out, "")
    qpsjax.sweep("qps-1", baseline="islip", out=out, **MODELS | {"load": 0.4})
    assert tables.read_results(out, "") == [row | {"estimator": "plain"} for row in stored]


def test_format_2_still_opens(tmp_path):
    out = shutil.copytree(ROOT / "tests/stored/format-2", tmp_path / "out")
    (stored,) = tables.read_results(out, "")
    finished, resumed = qpsjax.sweep(**SETTINGS, load=[0.5, 0.6], out=out)
    assert (finished.mean_delay, finished.seconds) == (stored["mean_delay"], stored["seconds"])
    assert numbers(resumed) == numbers(qpsjax.estimate(**SETTINGS, load=0.6))


def test_a_checkpoint_in_parts_still_opens(tmp_path):
    """Two processes wrote it, with three replicas and with two."""
    out = shutil.copytree(ROOT / "tests/stored/format-2-parts", tmp_path / "out")
    steps = StopAfter(10**9)
    (resumed,) = observed(steps, load=0.6, rtol=0.01, out=out)
    assert numbers(resumed) == numbers(qpsjax.estimate(**SETTINGS | {"rtol": 0.01}, load=0.6))
    assert steps.slots[0] > 1024 and not list(out.glob("checkpoints/*"))


def test_a_newer_format_is_refused_by_name(tmp_path):
    out = shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "out")
    path = out / "settings.json"
    path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(qpsjax.QpsjaxError, match="newer qpsjax"):
        qpsjax.estimate(**SETTINGS, load=0.5, out=out)


@pytest.mark.slow
@pytest.mark.parametrize("stored", ["format-1-own", "format-2-own"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_users_schedulers_go_on_from_earlier_releases(stored, tmp_path, caplog):
    out = shutil.copytree(ROOT / "tests/stored" / stored, tmp_path / "out")
    schedulers = {"shifting": own.shifting(1), "wrapping": own.wrapping}
    with pytest.raises(qpsjax.InputError, match="different scheduler shifting"):
        qpsjax.sweep({"shifting": own.shifting(2)}, **own.SETTINGS, out=out)
    steps = StopAfter(10**9)
    plan = planning.plan(SweepSettings(schedulers, **own.SETTINGS, out=out))
    resumed = [row.mean_delay for row in delays.run_sweep(plan, steps)]
    assert resumed == [row.mean_delay for row in qpsjax.sweep(schedulers, **own.SETTINGS)]
    assert min(steps.slots) > own.SETTINGS["warmup"]
    assert "scheduler wrapping made the stored results, so 4 of them run again" in caplog.text
