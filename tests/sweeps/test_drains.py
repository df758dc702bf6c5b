import dataclasses
import itertools
import json
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qpsjax
from qpsjax import limits
from qpsjax.engine import programs, sizing
from qpsjax.engine.chunks import STRIDE
from qpsjax.engine.devices import find_hardware
from qpsjax.engine.introspection import inspected
from qpsjax.engine.slots import ProgramSpec
from qpsjax.estimation.run import step
from qpsjax.lowering.options import Strategy
from qpsjax.schedulers.catalog import SAMPLE, family_of
from qpsjax.settings.drains import DrainSettings
from qpsjax.sweeps import delays, drains
from tests.helpers import compilations, numbers, slow
from tests.storage.test_resuming import StopAfter
from validation import drain as validation
from validation import plain_drain

PORTS = 6
SPARSE = {"pattern": "sparse", "ports": PORTS, "packets": 2000, "reconfiguration": 20}
SPREAD_OUT = SPARSE | {"scheduler": "rotor", "hold": "gated"}


def point_of(**settings):
    return drains.plan(DrainSettings(**settings)).points[0]


def finished(point, hardware=None, batch=32):
    run = point.start(hardware or find_hardware(), False, batch)
    while not run.verdict:
        step([run])
    return run


def by_demand(count=32, **settings):
    """The first demands, and the sums of each."""
    point = point_of(**settings, replicas=count)
    return point.traffic.numbered(range(count)), finished(point).blocks[0]


def bounds(demands, delay):
    slots = demands + delay * (demands > 0)
    return np.maximum(slots.sum(axis=1).max(axis=1), slots.sum(axis=2).max(axis=1))


def plain_spread_out(demand, delay, window=2**62):
    shifts = (np.roll(np.arange(len(demand)), -turn) for turn in itertools.count())

    def choose(queues, delay):
        return (outputs := next(shifts)), plain_drain.lengths_of(queues, outputs).max()

    return plain_drain.drain(demand, choose, delay, window)


def outcomes(sums):
    return np.transpose([sums[name] for name in ("clock", "configurations", "left")])


@pytest.mark.parametrize(("delay", "window"), [(20, None), (0, None), (20, 2500), (700, 3000)])
def test_each_demand_goes_as_in_a_plain_loop(delay, window):
    demands, sums = by_demand(70, **SPREAD_OUT | {"reconfiguration": delay, "window": window})
    wanted = [plain_spread_out(demand, delay, window or 2**62) for demand in demands]
    np.testing.assert_array_equal(outcomes(sums), wanted)
    np.testing.assert_array_equal(sums["lower_bound"], bounds(demands, delay))


def test_a_row_has_the_means_of_its_demands_and_stops_when_they_are_precise():
    (row,) = qpsjax.drain(**SPREAD_OUT, rtol=0.02)
    demands = point_of(**SPREAD_OUT).traffic.numbered(range(row.replicas))
    makespans, configurations, _ = np.transpose([plain_spread_out(d, 20) for d in demands])
    ratios = makespans / bounds(demands, 20)
    found = row.makespan, row.ratio, row.lower_bound, row.configurations
    means = makespans, ratios, bounds(demands, 20), configurations
    assert found == pytest.approx([values.mean() for values in means], rel=1e-12)
    students = stats.t.ppf(0.99, row.replicas - 1) * stats.sem(makespans)
    unseen = -np.log(0.02) / row.replicas * row.makespan
    half_width = row.makespan_high - row.makespan
    assert 1 <= half_width / np.hypot(students, unseen) <= 1.1 and half_width <= 0.02 * row.makespan
    assert row.status == "converged" and row.replicas >= 1024 and row.delivered_share is None


def test_a_window_gives_the_share_and_a_makespan_only_if_all_are_through():
    short, long = qpsjax.drain(**SPREAD_OUT, window=[2500, 10**6], replicas=40)
    demands = point_of(**SPREAD_OUT).traffic.numbered(range(40))
    shares = [1 - plain_spread_out(demand, 20, 2500).left / demand.sum() for demand in demands]
    assert short.delivered_share == pytest.approx(np.mean(shares), rel=1e-12)
    assert short.share_low < short.delivered_share < short.share_high and short.makespan is None
    assert long.delivered_share == long.share_high == 1 and long.makespan > long.lower_bound
    assert (short.status, short.replicas) == ("fixed", 40)


def test_what_leaves_nothing_to_chance_is_run_once_and_is_exact():
    (row,) = qpsjax.drain(**SPREAD_OUT | {"pattern": "all_to_all", "packets": 504})
    # The first shift is the diagonal, which is empty and held for one slot.
    assert row.makespan_low == row.makespan_high == 1 + 5 * 100 + 6 * 20
    assert (row.replicas, row.lower_bound, row.configurations) == (1, 5 * 120, 6)


@pytest.mark.slow
def test_a_random_scheduler_on_a_fixed_demand_is_not_exact():
    (row,) = qpsjax.drain(**SPREAD_OUT | {"pattern": "all_to_all", "scheduler": "qps-1"})
    assert row.replicas >= 32 and row.makespan_low < row.makespan_high


def test_a_sweep_over_demands_delays_and_packets_shares_one_program():
    qpsjax.drain(**SPREAD_OUT, replicas=2)
    before, patterns = compilations(), ["all_to_all", "moe", np.ones((PORTS, PORTS))]
    lists = {"pattern": patterns, "packets": [50, 10**6], "reconfiguration": [0, 10**5]}
    rows = qpsjax.drain(**SPREAD_OUT | lists, rtol=0.1)
    assert len(rows) == 12 and compilations() == before


def test_a_held_matching_is_one_step_however_long():
    longest = {"packets": limits.MAX_INPUT_BACKLOG, "reconfiguration": limits.MAX_HOLD}
    demands, sums = by_demand(**SPREAD_OUT | longest)
    assert sums.slots == STRIDE and sums["decisions"].max() == PORTS
    assert sums["clock"].tolist() == [plain_spread_out(d, limits.MAX_HOLD).slots for d in demands]


@pytest.mark.parametrize("name", ["solstice", slow("bvn")])
def test_a_decomposition_takes_its_load_plus_its_dark_slots(name):
    for pattern, packets in ("sparse", 2000), ("moe", 9), ("moe:skew=3", 10**6), ("diagonal", 77):
        demands, sums = by_demand(
            scheduler=name, **SPARSE | {"pattern": pattern, "packets": packets}
        )
        wanted = bounds(demands, 0) + 20 * sums["configurations"]
        np.testing.assert_array_equal(sums["clock"], wanted)
        assert sums["configurations"].max() <= PORTS**2 - 2 * PORTS + 2 and not sums["left"].any()
        assert (sums["clock"] >= sums["lower_bound"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "factor"), [("lpf", 1), ("maximal", 2)])
def test_with_no_delay_lpf_is_optimal_and_a_maximal_matching_within_twice(name, factor):
    for pattern in "sparse", "moe", "uniform":
        demands, sums = by_demand(scheduler=name, pattern=pattern, ports=PORTS, packets=60)
        loads = bounds(demands, 0)
        assert (loads <= sums["clock"]).all() and (sums["clock"] <= factor * (loads - 1) + 1).all()
        assert not sums["left"].any()


def is_the_only_heaviest(weights, outputs):
    def total(weights, outputs):
        return plain_drain.lengths_of(weights, outputs).sum()

    for source in np.flatnonzero(outputs >= 0):
        without = weights.copy()
        without[source, outputs[source]] = 0
        if total(without, plain_drain.heaviest(without)) == total(weights, outputs):
            return False
    return True


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "choose"),
    [({"scheduler": "eclipse"}, plain_drain.eclipse), ({"hold": "gated"}, plain_drain.gated_mwm)],
)
def test_each_demand_without_ties_goes_as_in_a_loop_over_scipy(settings, choose):
    point = SPARSE | {"scheduler": "mwm", "packets": 10**6, "reconfiguration": 10**5} | settings
    demands, sums = by_demand(400, **point)
    compared = 0
    for demand, found in zip(demands, outcomes(sums), strict=True):
        ties = []

        def watched(queues, delay, ties=ties):
            outputs, slots = choose(queues, delay)
            weights = np.minimum(queues, slots) if choose is plain_drain.eclipse else queues
            ties.append(not is_the_only_heaviest(weights, outputs))
            return outputs, slots

        wanted = plain_drain.drain(demand, watched, 10**5)
        assert any(ties) or tuple(found) == wanted
        compared += not any(ties)
    assert compared > 40


@pytest.mark.slow
@pytest.mark.parametrize(("name", "hold"), [("qps-3", "adaptive"), ("iocf", "frame:slots=7")])
def test_it_equals_the_replay_of_the_same_packets_slot_by_slot(name, hold):
    demand = point_of(**SPARSE | {"packets": 200}).traffic.numbered([0])[0]
    sources, destinations = np.nonzero(demand)
    trace = {"time": 0, "src": sources, "dst": destinations, "packets": demand[demand > 0]}
    same = {"reconfiguration": 3, "hold": hold, "replicas": 4}
    replayed = qpsjax.estimate(name, arrivals="trace", pattern=pd.DataFrame(trace), **same)
    assert qpsjax.drain(name, pattern=demand, **same)[0].makespan == replayed.makespan


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", [row for row in validation.rows() if row["ports"] != "100"], ids=validation.label
)
def test_it_agrees_with_the_reference(row):
    found = validation.gaps(row, result := validation.measure(row, rtol=0.004))
    assert found and all(abs(gap) <= allowed for gap, allowed in found.values()), found
    assert result.status == "converged"


def shifts(parameters):
    """The first shifts in turn. A scheduler with too few never finishes."""

    def step(turn, key, queues):
        outputs = (jnp.arange(len(queues)) + turn % parameters["count"].astype(int)) % len(queues)
        return turn + 1, qpsjax.Hold(outputs, parameters["slots"].astype(int))

    return lambda ports: 0, step


def shifting(count=PORTS, slots=100):
    return qpsjax.grid(shifts, count=float(count), slots=float(slots))


@pytest.mark.parametrize(
    ("slots", "more", "words"),
    [
        (100, {}, "the scheduler had stopped sending"),
        (2**29, {}, "the slot clock ran out"),
        (100, {"max_seconds": 0.001}, "max_seconds ran out"),
    ],
)
def test_a_scheduler_that_never_finishes_has_a_share_and_no_makespan(slots, more, words):
    with pytest.warns(RuntimeWarning, match=words):
        (row,) = qpsjax.drain(
            shifting(3, slots), pattern="all_to_all", ports=PORTS, packets=500, **more
        )
    assert (row.status, row.makespan, row.ratio, row.share_high) == ("budget", None, None, None)
    assert row.delivered_share == pytest.approx(2 / 5)


def test_a_hold_of_negative_slots_stops_the_run():
    with pytest.raises(qpsjax.InputError, match="a Hold of negative slots"):
        qpsjax.drain(shifting(slots=-1), **SPARSE)


def test_a_baseline_is_compared_demand_by_demand():
    (baseline,), (other,) = shifting(slots=100), shifting(slots=110)
    row, own = qpsjax.drain([other], **SPARSE, baseline=baseline, replicas=2000)
    makespans = [by_demand(2000, scheduler=[s], **SPARSE)[1]["clock"] for s in (other, baseline)]
    gaps = makespans[0] - makespans[1]
    students = stats.t.ppf(0.99, 1999) * stats.sem(gaps)
    assert row.makespan_difference == pytest.approx(gaps.mean())
    half_width = row.makespan_difference_high - row.makespan_difference
    assert students <= half_width < (row.makespan_high - row.makespan) / 2
    assert own.ratio_difference == own.ratio_difference_high == 0 and row.slots == 110


def test_grids_of_drains_go_into_tables_and_figures():
    grid = qpsjax.grid(shifts, count=float(PORTS), slots=[50.0, 100.0, 200.0])
    rows = qpsjax.drain(grid, **SPARSE | {"packets": [500, 2000]}, replicas=32)
    figure = qpsjax.plot(rows, x="slots")
    curves = [line for axes in figure.axes for line in axes.lines if len(line.get_xdata()) == 3]
    assert [y for line in curves for y in line.get_ydata()] == [
        row.ratio for row in rows[::2] + rows[1::2]
    ]
    text = qpsjax.table(rows, x="packets", format="markdown")
    assert "Makespan / lower bound" in text and len(re.findall(r"\d ± \d", text)) == 6


def test_an_interrupted_drain_resumes_and_loads_as_it_ran(tmp_path):
    settings = SPREAD_OUT | {"rtol": 0.02, "packets": [300, 2000], "baseline": "rotor"}
    with pytest.raises(KeyboardInterrupt):
        delays.run_sweep(drains.plan(DrainSettings(**settings, out=tmp_path)), StopAfter(2))
    assert any(tmp_path.glob("checkpoints/*.npz"))
    rows = qpsjax.drain(**settings, out=tmp_path)
    assert list(map(numbers, rows)) == list(map(numbers, qpsjax.drain(**settings)))
    assert qpsjax.load(tmp_path) == rows == qpsjax.load(tmp_path / "results.csv")
    assert "<table" in rows._repr_html_() and "makespan" in repr(rows[0])
    with pytest.raises(qpsjax.InputError, match="with command drain, not run"):
        qpsjax.estimate("rotor", ports=PORTS, load=0.5, out=tmp_path)


def test_a_budget_that_ends_among_finished_demands_leaves_their_figures(tmp_path):
    with pytest.warns(RuntimeWarning, match="max_seconds ran out; the figures are of"):
        (row,) = qpsjax.drain(**SPREAD_OUT, rtol=1e-5, max_seconds=0.01, out=tmp_path)
        (more,) = qpsjax.drain(**SPREAD_OUT, rtol=1e-5, max_seconds=0.3, out=tmp_path)
    (fixed,) = qpsjax.drain(**SPREAD_OUT, replicas=more.replicas)
    assert row.status == more.status == "budget" and more.replicas > row.replicas
    assert (more.makespan, more.makespan_high) == (fixed.makespan, fixed.makespan_high)


def test_a_stored_drain_is_refined_to_what_a_new_directory_would_hold(tmp_path):
    (loose,) = qpsjax.drain(**SPREAD_OUT, rtol=0.05, out=tmp_path)
    (tight,) = qpsjax.drain(**SPREAD_OUT, rtol=0.005, out=tmp_path)
    assert tight.replicas > loose.replicas
    assert numbers(tight) == numbers(qpsjax.drain(**SPREAD_OUT, rtol=0.005)[0])
    assert qpsjax.drain(**SPREAD_OUT, rtol=0.02, out=tmp_path) == [tight]
    with pytest.warns(RuntimeWarning, match="of an earlier run"):
        (kept,) = qpsjax.drain(**SPREAD_OUT, rtol=1e-5, max_seconds=0.001, out=tmp_path)
    assert (kept.status, kept.makespan) == ("budget", tight.makespan)
    assert qpsjax.drain(**SPREAD_OUT, rtol=0.005, out=tmp_path) == [tight]


def test_a_looser_rtol_accepts_a_drain_that_ran_out_of_time(tmp_path):
    settings = SPREAD_OUT | {"max_seconds": 1.5, "out": tmp_path}
    with pytest.warns(RuntimeWarning, match="the figures are of"):
        (short,) = qpsjax.drain(**settings, rtol=1e-5)
    (row,) = qpsjax.drain(**settings, rtol=0.2)
    assert row.status == "converged" and row.replicas >= short.replicas
    assert row.makespan == qpsjax.drain(**SPREAD_OUT, replicas=row.replicas)[0].makespan


def test_exactly_so_many_demands_are_not_at_least_so_many(tmp_path):
    qpsjax.drain(**SPREAD_OUT, replicas=4, out=tmp_path)
    with pytest.raises(qpsjax.InputError, match="replicas 4, not at least 4"):
        qpsjax.drain(**SPREAD_OUT, replicas=4, rtol=0.1, out=tmp_path)


@pytest.mark.slow
def test_a_row_does_not_depend_on_the_batch_or_the_kind_of_device():
    point, cpu = point_of(**SPREAD_OUT | {"scheduler": "qps-1"}, rtol=0.02), find_hardware()
    as_accelerator = cpu._replace(devices=cpu.devices[:1], is_cpu=False)
    first, second = (finished(point, *how).figures() for how in [(cpu, 7), (as_accelerator, 100)])
    assert numbers(first) == numbers(second) and first["replicas"] > 32


@pytest.mark.slow
def test_every_scheduler_that_can_be_held_traces_and_stays_in_one_kernel():
    for name in [name for name in SAMPLE if not family_of(qpsjax.scheduler(name)).cannot_hold]:
        point = point_of(scheduler=name, **SPARSE)
        as_a_users = point.switch._replace(trusted=False, name="")
        assert not inspected(as_a_users, point.switch.tabulate(point.traffic)).obstacles, name


@pytest.mark.parametrize("name", [slow("eclipse"), slow("solstice")])
def test_it_lowers_for_cuda_as_pure_32_bit_code(name):
    point, hardware = point_of(scheduler=name, **SPARSE), find_hardware(count=1)
    simulation = point.simulation(hardware, 4)
    switch, table = simulation.switch, simulation.table
    spec = ProgramSpec(switch, 4, STRIDE, sizing.report_words(switch, table))
    chunk = programs.on_mesh(programs.chunk, spec, Strategy.ACCELERATOR, hardware.mesh)
    plan = programs.chunk_plan(1, 1, np.ones((1, 4), bool))
    traced = chunk.trace(plan, [jax.device_get(table)], [simulation.layout])
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text and not re.search(r"[<x]f64>|@\w*callback", text)


def test_the_picture_shows_the_first_demand():
    recording = qpsjax.record_drain(**SPREAD_OUT)
    wanted = plain_spread_out(recording.demand, 20)
    assert recording.makespan == wanted.slots == qpsjax.drain(**SPREAD_OUT, replicas=1)[0].makespan
    (axes,) = qpsjax.plot(recording).axes
    boxes = {
        part.get_gid(): [p.get_extents() for p in part.get_paths()] for part in axes.collections
    }
    assert [box.width for box in boxes["dark"]] == [20] * wanted.configurations
    sent = np.bincount(
        [round(box.y0 + 0.4) for box in boxes["sending"]], [box.width for box in boxes["sending"]]
    )
    np.testing.assert_array_equal(sent, recording.demand.sum(axis=1))
    assert axes.lines[0].get_xdata()[0] == bounds(recording.demand[None], 20)[0]
    cut = dataclasses.replace(recording, makespan=None)
    assert "sent in" in qpsjax.plot(cut).axes[0].get_title("left")


def test_the_command_prints_stores_and_draws(cli, tmp_path):
    flags = [f"--{name}={value}" for name, value in SPREAD_OUT.items()] + ["--replicas=8"]
    more = f"--out={tmp_path}", f"--picture={tmp_path}/bars", "--format=json"
    code, out, _ = cli("drain", *flags, *more)
    (row,), (wanted,) = json.loads(out), qpsjax.drain(**SPREAD_OUT, replicas=8)
    assert code == 0 and row["makespan"] == wanted.makespan and (tmp_path / "bars.pdf").exists()
    assert "lower_bound" in cli("drain", f"--flagfile={tmp_path}/repeat.flags")[1]
    assert cli("plot", tmp_path)[0] == cli("table", tmp_path)[0] == 0


def test_planners_share_a_panel_with_schedulers_that_need_a_rule():
    lists = SPARSE | {"reconfiguration": [0, 20], "replicas": 8}
    rows = qpsjax.drain("solstice", **lists) + qpsjax.drain("rotor", hold="gated", **lists)
    (axes,) = qpsjax.plot(rows).axes
    assert {line.get_label() for line in axes.lines} == {"Solstice", "Rotor (gated)"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"pattern": [[1, -1], [0, 1]]}, "row 1, column 2 is -1"),
        ({"pattern": [[1, 0.5], [0, 1]]}, "row 1, column 2 of array is 0.5, which is no whole"),
        ({"pattern": [[0, 0], [0, 0]]}, "all zero"),
        ({"pattern": [[1, np.nan], [0, 1]]}, "must be finite"),
        ({"pattern": [[2**20, 0], [2**20, 0]]}, "has 2,097,152 packets, and the limit is"),
        ({"pattern": [[1e308, 1e308], [0, 1]]}, "and the limit is"),
        ({"pattern": "sparse"}, "packets: is required with sparse"),
        ({"packets": 2**21}, "packets: must be a whole number from 1 to 2097151"),
        ({"packets": 2.5}, "packets: must be a whole number"),
        ({"packets": 62}, "62 leave all_to_all on 64 ports empty"),
        ({"packets": 2, "pattern": "sparse"}, "2 leave sparse on 64 ports empty"),
        ({"packets": 99, "pattern": "moe:skew=-1"}, "skew: must be a number from 0 to 8"),
        ({"packets": 99, "packet_bytes": 100}, "packet_bytes: has no effect"),
        ({"packets": 99, "window": 0}, "window: must be a whole number from 1"),
        ({"packets": 99, "rtol": 0}, "rtol: must be a number from"),
        ({"packets": 99, "scheduler": "sw-qps"}, "books a calendar.*no meaning in a drain"),
        ({"packets": 99, "scheduler": "eclipse", "hold": "gated"}, "hold: has no meaning"),
    ],
)
def test_bad_input_is_refused_before_any_work(settings, words, tmp_path):
    with pytest.raises(qpsjax.InputError, match=words):
        qpsjax.drain(**settings, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_planner_is_the_baseline_of_a_scheduler_under_a_rule(tmp_path):
    held, planned = qpsjax.drain(**SPREAD_OUT, baseline=shifting()[0], replicas=8, out=tmp_path)
    assert (held.hold, planned.hold) == ("gated", "none")
    assert held.makespan_difference == pytest.approx(held.makespan - planned.makespan)
    assert qpsjax.load(tmp_path) == [held, planned]


def test_rows_without_a_window_get_their_own_panel():
    rows = qpsjax.drain(**SPREAD_OUT, window=[500, 1000], replicas=8)
    rows += qpsjax.drain(**SPREAD_OUT, replicas=8)
    axes = qpsjax.plot(rows, x="window", metric="delivered_share").axes
    assert [500, 1000] in [list(line.get_xdata()) for panel in axes for line in panel.lines]


def test_amounts_without_a_unit_get_a_note(saved, caplog):
    point_of(pattern=saved("src,dst,size\n0,1,15000\n1,0,45000\n"))
    assert "nothing gives the unit" in caplog.text
