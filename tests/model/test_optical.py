import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from qpsjax import blocks
from qpsjax.results import tables
from tests import plain
from tests.helpers import jit, numbers, quick_only, slow, trace

PORTS = 5
# For each: from the queues, and the lengths offered and held, whether it takes and what it owes.
RULES = {
    "none": lambda queues, new, old: (True, 1),
    "frame:slots=7": lambda queues, new, old: (True, 7),
    "variable": lambda queues, new, old: (True, math.isqrt(max(queues.sum() - 1, 0)) + 1),
    "adaptive:gamma=0.3:delta=0.2": lambda queues, new, old: (
        sum(new) - sum(old) > 0.7 * sum(new) ** 0.8,
        1,
    ),
    "gated": lambda queues, new, old: (True, max([1, *new])),
}
POINT = {"ports": 4, "load": 0.4, "reconfiguration": 2, "hold": "frame:slots=6"}


def plain_optical(arrivals, scheduler, delay, rule):
    """Each slot's pairs that sent."""
    queues, held, dark, owed = np.zeros_like(arrivals[0]), [-1] * PORTS, 0, 0

    def lengths(outputs):
        return [queues[i, j] for i, j in enumerate(outputs) if j >= 0]

    for counts in arrivals:
        queues += counts
        if not dark and not owed:
            offered = scheduler.step(queues)
            takes, owed = rule(queues, lengths(offered), lengths(held))
            if takes:
                gains = any(new not in (-1, old) for new, old in zip(offered, held, strict=True))
                held, dark = offered, delay * gains
        sent = [j if j >= 0 and queues[i, j] and not dark else -1 for i, j in enumerate(held)]
        dark, owed = (dark - 1, owed) if dark else (0, owed - 1)
        queues -= np.array(sent)[:, None] == np.arange(PORTS)
        yield sent


def own_rotor(turn, key, queues):
    return turn + 1, (jnp.arange(len(queues)) + turn) % len(queues)


SCHEDULERS = {
    "islip": ("islip", plain.Islip),
    "rotor": ("rotor", plain.Rotor),
    "drrm": ("drrm", plain.Drrm),
    "own": ((lambda ports: 0, own_rotor), plain.Rotor),
}


@pytest.mark.parametrize(
    "case",
    quick_only(
        [(name, hold, 3) for name, hold in itertools.product(["islip", "rotor"], RULES)]
        + [("own", "frame:slots=7", 0), ("drrm", "variable", 1)],
        lambda case: case[0] == "islip" or case[1] == "frame:slots=7",
    ),
    ids=str,
)
def test_it_equals_a_plain_loop(case):
    (name, hold, delay), point = case, {"ports": PORTS, "load": 0.3, "pattern": "quasi_diagonal"}
    scheduler, oracle = SCHEDULERS[name]
    run = trace(qpsjax.pure.switch(scheduler, reconfiguration=delay, hold=hold, **point), 600)
    for arrivals, outputs in zip(run["arrivals"], run["outputs"], strict=True):
        assert outputs.tolist() == list(plain_optical(arrivals, oracle(PORTS), delay, RULES[hold]))
        assert (outputs >= 0).sum() > 100


def from_a_pool(pool, key, queues, arrivals):
    drawn = blocks.draw_packets(pool, key, queues, arrivals, 3)
    outputs = blocks.propose_accept(key, drawn.outputs, blocks.entries(queues, drawn.outputs))
    return drawn.pool_after(outputs), outputs


@pytest.mark.slow
def test_a_pool_does_not_count_on_its_matching_being_played():
    own = qpsjax.Scheduler(blocks.empty_pool, from_a_pool, blocks.reserve)
    inner = qpsjax.scheduler("qps-3")
    wrapped = qpsjax.Scheduler(inner.init, inner.step, inner.reserve)
    named = {"own": own, "wrapped": wrapped, "plain": "qps-3:sampler=gumbel"}
    *pooled, plain_row = qpsjax.sweep(named, **POINT, rtol=0.02)
    for row in pooled:
        assert row.ci_low < plain_row.ci_high and plain_row.ci_low < row.ci_high


KEEPS_PACKETS = qpsjax.Scheduler(
    lambda ports: jnp.zeros(0, int),
    lambda state, key, queues: (state, jnp.arange(len(queues))),
    lambda state, capacity: jnp.pad(state, (0, capacity - len(state))),
)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"speedup": 2}, "speedup: has no meaning with reconfiguration"),
        ({"scheduler": "sw-qps"}, "sw-qps books a calendar"),
        ({"scheduler": "sb-qps:window=4", "hold": None}, "sb-qps:window=4 books a calendar"),
        ({"scheduler": "fifo"}, "fifo lets only"),
        ({"scheduler": {"mine": KEEPS_PACKETS}}, "mine has a reserve of its own"),
        ({"scheduler": tuple(qpsjax.scheduler("sw-qps")[:2])}, "a calendar has no meaning"),
        ({"hold": "frame"}, "write it as frame:slots=T"),
        ({"hold": "frame:slots=0"}, "slots: must be a whole number from 1"),
        ({"hold": "frame:slots=2:slots=3"}, "write it as"),
        ({"hold": "variable:gamma=0.2"}, "write it as variable:power=0.5"),
        ({"hold": "adaptive:delta=2"}, "delta: must be a number from 0 to 1"),
        ({"hold": "often"}, "unknown rule 'often'; valid: none, frame"),
        ({"hold": 40}, "unknown rule 40"),
        ({"reconfiguration": -1}, "reconfiguration: must be a whole number from 0"),
    ],
)
def test_what_has_no_meaning_is_refused_before_any_work(settings, words, tmp_path):
    with pytest.raises(qpsjax.InputError, match=words):
        qpsjax.sweep(**POINT | settings, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_no_delay_and_no_rule_is_the_plain_switch():
    point = {"ports": 4, "load": 0.4, "slots": 256, "replicas": 2}
    named = qpsjax.estimate(**point, reconfiguration=0, hold="none")
    assert numbers(named) == numbers(qpsjax.estimate(**point))


def test_rows_are_stored_loaded_and_drawn(cli, tmp_path):
    flags = ["--scheduler=rotor", "--ports=4", "--load=0.4", "--slots=4800", "--warmup=480"]
    lists = "--reconfiguration=0,2", "--hold=none,Frame:slots=06"
    assert cli("run", *flags, *lists, f"--out={tmp_path}")[0] == 0
    rows = tables.read_results(tmp_path, "")
    assert [(row["reconfiguration"], row["hold"], row["dark_share"]) for row in rows] == [
        (0, "none", 0),
        (0, "frame:slots=6", 0),
        (2, "none", pytest.approx(2 / 3)),
        (2, "frame:slots=6", 2 / 8),
    ]
    assert [row.hold for row in qpsjax.load(tmp_path)] == [row["hold"] for row in rows]
    none, frame = qpsjax.plot(tmp_path, metric="dark_share").axes
    assert "No hold" in none.get_title() and "slots=6" in frame.get_title()
    assert frame.lines[0].get_xydata().tolist() == [[0, 0], [2, 0.25]]


@pytest.mark.slow
def test_bursts_tails_buffers_and_flows_go_with_it():
    more = {"arrivals": "onoff", "burst": 4, "tails": True, "buffer": 12, "flows": True}
    row = qpsjax.estimate("iocf", **POINT, **more, slots=20_000, replicas=4)
    assert row.loss_low > 0 and row.throughput == pytest.approx(0.4 * (1 - row.loss_rate), rel=0.03)
    assert row.packet_mean_delay == pytest.approx(row.mean_delay, rel=0.002)
    by_flow = np.average(row.flows.mean_delay, weights=row.flows.packets)
    assert by_flow == pytest.approx(row.mean_delay)


def test_a_recording_shows_what_is_held_and_when_it_is_dark():
    film = qpsjax.record("rotor", **POINT, slots=24)
    assert film.is_dark.tolist() == ([True] * 2 + [False] * 6) * 3
    assert film.configuration[::8].tolist() == [[0, 1, 2, 3], [1, 2, 3, 0], [2, 3, 0, 1]]
    assert (film.outputs[film.is_dark] == -1).all() and (film.outputs >= 0).any()
    assert qpsjax.watch("rotor", **POINT, slots=24).gif.startswith(b"GIF")


def test_an_environment_looks_at_an_action_only_when_it_asks():
    env, shifts = qpsjax.pure.environment(**POINT), jnp.arange(4)

    def one_slot(now, _):
        state, timestep, turn = now
        action = jnp.where(timestep.extras["is_asked"], (shifts + turn) % 4, 0)
        state, after = env.step(state, action)
        return (state, after, turn + timestep.extras["is_asked"]), -after.reward

    def run(key):
        return jax.lax.scan(one_slot, (*env.reset(key), 0), length=100)[1]

    key = jax.random.key(3)
    wanted = trace(qpsjax.pure.switch("rotor", **POINT), 100, keys=key[None])["backlog"][0]
    np.testing.assert_array_equal(jit(run)(key), wanted.sum(axis=1))


@pytest.mark.parametrize("ports", [8, slow(64)])
def test_mwm_that_never_holds_is_unstable(ports):
    assert qpsjax.estimate("mwm", ports=ports, load=0.5, reconfiguration=10).status == "unstable"


@pytest.mark.parametrize(
    "settings",
    [
        {"scheduler": "rotor", "hold": "frame:slots=2000", "reconfiguration": 100},
        slow({"scheduler": "qps-3", "hold": "adaptive", "reconfiguration": 200}),
        slow({"scheduler": "rotor", "hold": "variable:power=0.3", "reconfiguration": 30}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_long_start_up_is_not_taken_for_overload(settings):
    row = qpsjax.estimate(**settings, ports=8, load=0.5, rtol=0.05, max_seconds=4)
    assert row.status != "unstable" and row.mean_backlog > 8 * 16 * 8


def test_an_interval_allows_for_replicas_that_go_dark_together():
    """A stretch of no whole number of frames is off by more than many replicas differ."""
    point = {"ports": 4, "load": 0.4, "reconfiguration": 10, "hold": "frame:slots=40"}
    whole, cut = (
        qpsjax.estimate("rotor", **point, slots=slots, warmup=1000, replicas=512)
        for slots in (400, 410)
    )
    # A frame's 50 slots are the blocks of the first, so its interval is that of the replicas.
    assert abs(cut.mean_delay - whole.mean_delay) > 3 * (whole.ci_high - whole.mean_delay)
    assert cut.ci_low < whole.mean_delay < cut.ci_high and not cut.note
    with pytest.warns(RuntimeWarning, match="shorter than one round of the switch's"):
        qpsjax.estimate("rotor", **point, slots=400, warmup=100, replicas=512)


@pytest.mark.slow
def test_the_rotor_carries_the_lit_share():
    found = qpsjax.capacity(
        "rotor", ports=4, reconfiguration=4, hold="frame:slots=12", bracket=0.01
    )
    assert found.status == "converged" and found.stable_low < 12 / 16 <= found.stable_high
    assert found.max_stable_load == pytest.approx(12 / 16, abs=0.002)


@pytest.mark.slow
def test_tuning_runs_on_the_optical_switch():
    def by_age(parameters):
        return lambda key, queues, ages: blocks.greedy_matching(
            key, (queues > 0) * (queues + jnp.abs(parameters) * ages)
        )

    tuned = qpsjax.tune(by_age, 1.0, **POINT, steps=2, pairs=4, slots=256, rtol=0.05)
    ((start, end),) = tuned.comparisons
    assert start.hold == end.hold == POINT["hold"] and end.dark_share > 0.1
