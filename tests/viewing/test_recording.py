import io
import re
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from PIL import Image, ImageSequence

import qpsjax
from qpsjax.engine import frames, sizing
from qpsjax.plots.animation import sent_and_missed
from qpsjax.sweeps import recording
from tests.helpers import slow, trace

POINT = {"ports": 4, "load": 0.9}
FIRST_REPLICA = jax.random.fold_in(jax.random.key(5), 0)[None]


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("qps-1", {}),
        slow("islip", {"speedup": 1.5, "buffer": 5}),
        slow("mwm", {"arrivals": "markov", "burst": 4}),
    ],
)
def test_frames_are_those_of_the_pure_switch(name, more, monkeypatch):
    monkeypatch.setattr(sizing, "_FIRST_CAPACITIES", (15,))  # which QPS-1 outgrows
    monkeypatch.setattr(frames, "_MOST_PORT_SLOTS", 4 * 50)
    switch = qpsjax.pure.switch(name, **POINT, **more, capacity=300)
    run = jax.tree.map(lambda a: a[0], trace(switch, 300, keys=FIRST_REPLICA))
    backlog = run["left"].sum(axis=(1, 2)) + (
        run["at_outputs"].sum(axis=1) if "speedup" in more else 0
    )
    for every in 1, 7, 120, 999:
        found = qpsjax.record(name, **POINT, **more, slots=300, every=every, seed=5)
        assert found.slots.tolist() == [*range(every, 300, every), 300]
        np.testing.assert_array_equal(found.queues, run["left"][found.slots - 1])
        np.testing.assert_array_equal(found.outputs, run["outputs"][found.slots - 1])
        np.testing.assert_array_equal(found.backlog, backlog[found.slots - 1])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_recording_is_a_runs_first_replica_and_is_drawn():
    def weighted(power):
        return lambda key, queues: qpsjax.max_weight_matching(key, queues**power)

    own = qpsjax.Parametric(weighted, 0.5)
    found = qpsjax.record(own, **POINT, slots=200)
    row = qpsjax.estimate(own, **POINT, slots=200, warmup=0, replicas=1)
    assert found.backlog.mean() == pytest.approx(row.mean_backlog, rel=1e-12)
    (line,) = qpsjax.plot(found).axes[0].lines
    np.testing.assert_array_equal(line.get_xydata().T, [found.slots, found.backlog])


def test_a_recording_too_large_is_refused_with_an_every_that_fits(monkeypatch):
    monkeypatch.setattr(recording, "shares", types.SimpleNamespace(memory=lambda: 10**6))
    with pytest.raises(qpsjax.InputError, match="GiB of memory") as caught:
        qpsjax.record("qps-1", **POINT, slots=10**5)
    every = int(re.search(r"every=(\d+)", str(caught.value))[1])
    assert 10**5 < qpsjax.record("qps-1", **POINT, slots=10**5, every=every).queues.nbytes < 10**6


def test_what_is_no_matching_stops_a_recording():
    with pytest.raises(qpsjax.InputError, match="not a matching"):
        qpsjax.record(lambda key, queues: jnp.zeros(4, int), **POINT)


def test_a_missed_chance_has_packets_and_two_idle_ports():
    sent, missed = sent_and_missed(
        np.array([[2, 1, 1], [2, 0, 2], [0, 0, 1]]), np.array([0, -1, -1])
    )
    assert (sent.tolist(), missed.tolist()) == ([[0, 0]], [[1, 2], [2, 2]])


@pytest.mark.slow
def test_the_animation_shows_qps_1_miss_chances_and_mwm_none(cli, tmp_path):
    out = tmp_path / "new/a.gif"
    flags = "--scheduler=qps-1,mwm", "--load=0.9", "--slots=60", "--every=5", f"--out={out}"
    assert cli("watch", *flags)[:2] == (0, f"{out}\n")
    gif = Image.open(io.BytesIO(out.read_bytes()))
    pictures = np.array([one.convert("RGB") for one in ImageSequence.Iterator(gif)], int)
    # The upper half has the two matrices, and above them QPS-1's orange name.
    is_red = (pictures[..., 0] > 180) & (pictures[..., 1] < 70)
    left, right = np.array_split(is_red[:, : gif.height // 2], 2, axis=2)
    assert len(pictures) == 12 and left.any(axis=(1, 2)).all() and not right.any()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out=a.png", "ends in .gif"),
        ("--slots=5000 --every=1", "every=5 would do"),
        ("--ports=4,8", "one value"),
        ("--scheduler=qps-1,qps-2,qps-3,qps-4,islip,pim,mwm", "at most 6"),
    ],
)
def test_watch_refuses_before_any_work(flags, message, cli, monkeypatch):
    monkeypatch.setattr("qpsjax.sweeps.recording.recordings", None)
    code, _, said = cli("watch", "--load=0.5", *flags.split())
    assert code == 2 and message in said
