import collections
import csv
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import qpsjax
from qpsjax.engine import chunks
from qpsjax.engine.devices import find_hardware
from qpsjax.estimation import run
from qpsjax.results import tables
from qpsjax.settings.declared import SweepSettings
from qpsjax.sweeps import delays, planning, session
from tests import plain
from tests.conftest import ROOT
from tests.helpers import numbers, slow
from tests.storage.test_resuming import StopAfter

PORTS = 5
MESSAGES = {"arrivals": "messages", "sizes": ROOT / "tests/inputs/small_sizes.txt", "ports": 4}


def table_of(count=300, gaps=(0, 0, 0, 1, 2, 37, 400)):
    rng = np.random.default_rng(1)
    columns = {"time": 3 + rng.choice(gaps, count).cumsum(), "packets": rng.geometric(0.15, count)}
    return pd.DataFrame(columns | {end: rng.integers(PORTS, size=count) for end in ("src", "dst")})


TABLE = table_of()


def plain_replay(table, scheduler, frame=1, dark=0):
    """Each message's completion time. A new matching comes after every dark and lit stretch."""
    voqs, queues = collections.defaultdict(collections.deque), np.zeros((PORTS, PORTS), int)
    coming, times, slot = collections.deque(table.itertuples()), np.zeros(len(table), int), 0
    while coming or queues.any():
        while coming and coming[0].time == slot:
            one = coming.popleft()
            voqs[one.src, one.dst].append([one.packets, one])
            queues[one.src, one.dst] += one.packets
        if slot % (frame + dark) == 0:
            outputs = scheduler.step(queues)
        for i, j in enumerate(outputs) if slot % (frame + dark) >= dark else ():
            if j >= 0 and queues[i, j]:
                queues[i, j] -= 1
                voqs[i, j][0][0] -= 1
                if not voqs[i, j][0][0]:
                    one = voqs[i, j].popleft()[1]
                    times[one.Index] = slot - one.time + 1
        slot += 1
    return times


def replayed(scheduler, table=TABLE, **settings):
    return qpsjax.estimate(scheduler, arrivals="trace", pattern=table, **settings)


@pytest.mark.parametrize(("name", "oracle"), [("rotor", plain.Rotor), ("islip", plain.Islip)])
def test_a_replay_equals_a_plain_loop(name, oracle):
    row, times = replayed(name), plain_replay(TABLE, oracle(PORTS))
    np.testing.assert_array_equal(row.messages.completion, times)
    slowdowns, makespan = times / TABLE.packets, (TABLE.time + times).max() - TABLE.time[0]
    assert (row.status, row.replicas, row.makespan) == ("replayed", 1, makespan)
    assert row.completion_low == row.mean_completion == row.completion_high == times.mean()
    assert row.mean_slowdown == pytest.approx(slowdowns.mean())
    assert row.p99_slowdown == np.sort(slowdowns)[296]
    assert row.throughput == pytest.approx(TABLE.packets.sum() / PORTS / makespan)
    assert row.mean_backlog == pytest.approx(row.mean_delay * row.throughput * PORTS)
    for one in row.by_size:
        own = TABLE.packets.between(one.size_low, one.size_high)
        assert (one.messages, one.mean_completion) == (own.sum(), pytest.approx(times[own].mean()))
    assert sum(one.messages for one in row.by_size) == len(TABLE)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "oracle"), [("rotor", plain.Rotor), ("islip", plain.Islip)])
def test_chunks_devices_and_layouts_change_no_message(name, oracle, monkeypatch):
    times = plain_replay(TABLE, oracle(PORTS))
    monkeypatch.setattr(run, "_CHUNK_SECONDS", 0)
    np.testing.assert_array_equal(replayed(name, replicas=7).messages.completion, times)
    monkeypatch.setattr(session, "find_hardware", lambda *_: find_hardware()._replace(is_cpu=False))
    np.testing.assert_array_equal(replayed(name, replicas=3).messages.completion, times)


def test_messages_are_given_back_in_the_files_order():
    later_half_first = pd.concat([TABLE[TABLE.time > 9000], TABLE[TABLE.time <= 9000]])
    found = replayed("islip", later_half_first).messages.completion
    np.testing.assert_array_equal(
        found, plain_replay(TABLE, plain.Islip(PORTS))[later_half_first.index]
    )
    assert later_half_first.index[0] > 0


def test_a_rotor_keeps_turning_through_skipped_slots():
    row = replayed("rotor", reconfiguration=2, hold="frame:slots=5")
    np.testing.assert_array_equal(
        row.messages.completion, plain_replay(TABLE, plain.Rotor(PORTS), 5, 2)
    )


def wanders(turn, key, queues):
    """It often comes back to a state by chance."""
    turn = (turn + jax.random.bernoulli(key, 0.1)) % len(queues)
    return turn, (jnp.arange(len(queues)) + turn) % len(queues)


@pytest.mark.parametrize(
    ("scheduler", "settings", "skips"),
    [
        slow("mwm", {}, True),
        slow("sb-qps", {"speedup": "4/3"}, True),
        slow("qps-serena", {"reconfiguration": 3, "hold": "adaptive"}, True),
        slow("best-of-2", {"reconfiguration": 3}, False),
        slow((lambda ports: 0, wanders), {}, False),
    ],
)
def test_skipping_changes_no_result(scheduler, settings, skips, monkeypatch):
    asked, known = [], chunks.skips_idle_slots
    found = numbers(row := replayed(scheduler, **settings, replicas=2))
    monkeypatch.setattr(chunks, "skips_idle_slots", lambda *of: bool(asked.append(known(*of))))
    slot_by_slot = replayed(scheduler, **settings, replicas=2)
    assert set(asked) == {skips} and found == numbers(slot_by_slot)
    np.testing.assert_array_equal(row.messages.completion, slot_by_slot.messages.completion)


def test_two_billion_empty_slots_take_few_calls():
    table = TABLE.assign(time=TABLE.time + np.where(TABLE.index < 100, 0, 2_000_000_000))
    plan = planning.plan(SweepSettings("rotor", arrivals="trace", pattern=table))
    (row,) = delays.run_sweep(plan, calls := StopAfter(100))
    assert row.makespan > 2e9 and len(calls.slots) < 100
    apart = TABLE.assign(time=TABLE.time + np.where(TABLE.index < 100, 0, 2000))
    np.testing.assert_array_equal(row.messages.completion, plain_replay(apart, plain.Rotor(PORTS)))


@pytest.mark.slow
def test_flows_add_up_across_gaps_and_large_messages():
    table = pd.DataFrame(
        {"time": [0, 20_000, 38_000], "src": 0, "dst": 1, "packets": [9, 2000, 10**6]}
    )
    row = replayed("islip", table, flows=True)
    area = (table.packets * (table.packets - 1) // 2).sum()
    assert row.flows.mean_delay[0, 1] == row.mean_delay == area / table.packets.sum()


def test_a_load_stretches_the_times():
    table = pd.DataFrame(
        {"t": [7.5, 7.625, 8.5], "src": [0, 0, 1], "dst": [1, 0, 1], "size": [4, 2, 6]}
    )
    rows = qpsjax.sweep("islip", arrivals="trace", pattern=table, load=[0.5, 0.1])
    assert [row.messages.start.tolist() for row in rows] == [[0, 2, 20], [0, 12, 100]]
    unstretched = replayed("islip", table.assign(t=[7, 7, 8]))
    assert unstretched.messages.start.tolist() == [7, 7, 8] and unstretched.load == 10 / 2


def test_replicas_that_happen_to_agree_still_give_a_width():
    """Nothing contends, but a scheduler that flips coins is not known to give one outcome."""
    row = replayed("pim", pd.DataFrame({"time": 0, "src": [0, 1], "dst": [1, 0], "packets": 3}))
    assert (row.replicas, row.mean_completion) == (1024, 3)
    assert row.completion_high - 3 == pytest.approx(-np.log(0.02) / 1024 * 3)
    assert row.ci_low < row.mean_delay == 1 < row.ci_high


def hot_input(messages, ports, time=0):
    return pd.DataFrame({"time": time, "src": 0, "dst": np.arange(messages) % ports, "packets": 1})


def test_a_hot_input_takes_room_at_that_input_alone():
    settings = SweepSettings("islip", arrivals="trace", pattern=hot_input(300_000, 1024))
    simulation = planning.plan(settings).points[0].simulation(find_hardware(), 1)
    ((block,),) = chunks.advance([simulation], 32)
    assert (block["backlog"][0], block["departures"][0]) == (300_000 - 32, 32)
    assert simulation.bytes_on_each_device < 4 * (9 * 1024**2 + 7 * 300_000)


def test_a_burst_after_a_lull_begins_with_a_short_chunk():
    """A chunk paced on the empty slots would take in the whole burst, and hear no signal."""
    table = pd.concat([hot_input(2, PORTS), hot_input(20_000, PORTS, time=10**6 + 7)])
    plan = planning.plan(SweepSettings("islip", arrivals="trace", pattern=table))
    (row,) = delays.run_sweep(plan, calls := StopAfter(100))
    assert sorted(row.messages.completion[2:]) == list(range(1, 20_001))
    first, second, *_ = (slots - 10**6 for slots in calls.slots if slots > 10**6 + 7)
    assert first <= 128 + 7 and second <= 9 * 128 + 7


def test_a_slot_with_too_many_messages_to_sort_is_refused():
    table = pd.concat([hot_input(5, PORTS), hot_input(40_000, 1, time=3)])
    with pytest.raises(qpsjax.InputError, match="line 7 starts 40,000 messages of one VOQ"):
        replayed("srpt", table)
    assert planning.plan(SweepSettings("islip", arrivals="trace", pattern=table)).points


@pytest.mark.slow
def test_thousands_of_messages_in_one_voq_leave_in_order():
    table = pd.DataFrame({"time": 0, "src": 0, "dst": 1, "packets": np.arange(5000) % 3 + 1})
    in_order, shortest = (replayed(name, table, replicas=1).messages for name in ("fifo", "srpt"))
    np.testing.assert_array_equal(in_order.completion, table.packets.cumsum())
    waited = table.packets.sort_values(kind="stable").cumsum().sort_index()
    np.testing.assert_array_equal(shortest.completion, waited)


def test_a_message_that_never_leaves_gives_no_figures():
    with pytest.warns(RuntimeWarning, match=r"before the last packet had left.*VOQ \(\d, \d\)"):
        row = replayed(lambda key, queues: jnp.arange(len(queues)), max_seconds=0.2)
    assert (row.status, row.mean_completion, row.mean_delay, row.messages) == (
        "budget",
        *[None] * 3,
    )


def test_a_directory_has_each_class_and_each_message(cli, tmp_path):
    TABLE.to_csv(path := tmp_path / "=trace.csv", index=False)
    out, flags = tmp_path / "out", ["--arrivals=trace", f"--pattern={path}", "--baseline=islip"]
    code, _, said = cli("run", "--scheduler=pim", *flags, f"--out={out}")
    assert code == 0 and "300 messages, with a mean size of" in said
    pim, islip = rows = qpsjax.load(out)
    assert pim.replicas > 8 and pim.slowdown_low < pim.mean_slowdown < pim.slowdown_high
    assert pim.slowdown_difference_high == pytest.approx(pim.slowdown_high - islip.mean_slowdown)
    each = list(csv.DictReader((out / "messages.csv").read_text().splitlines()))
    assert [int(one["line"]) for one in each] == [*range(2, 302)] * 2
    assert [float(one["completion"]) for one in each] == [
        t for r in rows for t in r.messages.completion
    ]
    assert each[0]["pattern"] == "'=trace.csv"
    assert cli("plot", out)[0] == 0 and (out / "plot.png").exists()
    mean, high = qpsjax.plot(out).axes
    assert mean.lines[0].get_xydata().tolist() == [
        [c.mean_size, c.mean_slowdown] for c in islip.by_size
    ]
    assert high.lines[1].get_ydata().tolist() == [one.p99_slowdown for one in pim.by_size]
    assert qpsjax.plot(out, metric="makespan").axes[0].get_ylabel() == "Makespan (slots)"

    TABLE.assign(time=TABLE.time + 1).to_csv(path, index=False)
    assert "different trace =trace.csv" in cli("run", *flags, f"--out={out}")[2]
    next(out.glob("points/*.npz")).write_bytes(b"PK")
    with pytest.warns(RuntimeWarning, match="1 of its points are damaged"):
        assert len(qpsjax.load(out)) == 1
    shutil.rmtree(out / "points")
    assert [row.by_size for row in qpsjax.load(out)] == [row.by_size for row in rows]


@pytest.mark.parametrize(
    "settings",
    [
        {"scheduler": "rotor", "arrivals": "trace", "pattern": TABLE},
        slow(MESSAGES | {"load": 0.3, "reconfiguration": 2, "hold": "variable", "rtol": 0.1}),
    ],
    ids=["trace", "messages"],
)
def test_a_resumed_run_equals_an_unbroken_one(settings, tmp_path):
    def planned(**more):
        return planning.plan(SweepSettings(**settings, replicas=2, **more))

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            delays.run_sweep(planned(out=tmp_path, devices=1), StopAfter(2))
    (resumed,), (unbroken,) = delays.run_sweep(planned(out=tmp_path)), delays.run_sweep(planned())
    assert numbers(resumed) == numbers(unbroken) and resumed.mean_slowdown > 1
    assert len(tables.read_results(tmp_path / "sizes.csv", "")) == len(resumed.by_size)


@pytest.mark.slow
def test_a_baseline_pairs_completion_times_and_slowdowns():
    row = qpsjax.estimate("pim", **MESSAGES, load=0.5, baseline="islip", slots=20_000, replicas=16)
    assert (
        row.completion_difference_low < row.completion_difference < row.completion_difference_high
    )
    paired = row.slowdown_difference_high - row.slowdown_difference
    assert 0 < paired < (row.slowdown_high - row.mean_slowdown) / 2


@pytest.mark.parametrize(
    ("function", "settings", "words"),
    [
        (qpsjax.estimate, {"slots": 10}, "slots: has no meaning for a trace"),
        (qpsjax.estimate, {"rtol": 0.1}, "rtol: has no meaning for a trace"),
        (qpsjax.estimate, {"buffer": 9}, "buffer: has no meaning"),
        (qpsjax.estimate, {"estimator": "controlled"}, "estimator: a trace has no chance"),
        (qpsjax.estimate, {"sizes": 3}, "sizes: applies only"),
        (qpsjax.estimate, {"load": 0}, "at a load of 0"),
        (qpsjax.estimate, {"load": 1e-9}, "would start in slot.*raise load"),
        (qpsjax.estimate, {"pattern": TABLE.assign(time=5), "load": 0.5}, "all start at once"),
        (qpsjax.estimate, {"pattern": TABLE.assign(time=3e9)}, "line 2 would start.*give a load"),
        (
            qpsjax.estimate,
            {"pattern": TABLE.assign(packets=2**21)},
            "line 2: a message of 2,097,152",
        ),
        (
            qpsjax.estimate,
            {"pattern": TABLE.assign(packets=2**20, src=0)},
            "line 34: its input would",
        ),
        (qpsjax.estimate, {"pattern": "uniform"}, "uniform has no times to replay"),
        (qpsjax.estimate, {"pattern": np.eye(2)}, "array has no times to replay"),
        (qpsjax.sweep, {"arrivals": "trace,bernoulli"}, "a sweep of its own"),
        (qpsjax.capacity, {}, "no steady state, and so no capacity"),
        (qpsjax.bound, {}, "no steady state, and so no bound"),
    ],
)
def test_what_has_no_meaning_is_refused(function, settings, words):
    with pytest.raises(qpsjax.InputError, match=words):
        function(**{"arrivals": "trace", "pattern": TABLE} | settings)
